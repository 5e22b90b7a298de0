import { useEffect, useState } from "react";
import { useProgress } from "rxfabric/react";
import { idInAddress, show } from "../../shared/page.js";
import { account$ } from "./api.js";
import { Chat } from "./chat.js";
import { Sidebar } from "./sidebar.js";

function Assistant() {
  const [chatId, setChatId] = useState(() => idInAddress("chat"));
  const [isMenuOpen, setMenuOpen] = useState(false);
  const account = useProgress(account$);

  useEffect(() => {
    const follow = () => setChatId(idInAddress("chat"));
    addEventListener("popstate", follow);
    return () => removeEventListener("popstate", follow);
  }, []);

  function go(address: string) {
    history.pushState(null, "", address);
    setChatId(idInAddress("chat"));
    setMenuOpen(false);
  }

  return (
    <>
      <header>
        <h1>Research assistant</h1>
        <button aria-expanded={isMenuOpen} onClick={() => setMenuOpen(!isMenuOpen)}>
          Chats
        </button>
      </header>
      <Sidebar chatId={chatId} account={account} go={go} />
      <Chat key={chatId} chatId={chatId} account={account} />
    </>
  );
}

show(<Assistant />);
