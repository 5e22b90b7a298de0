import { idInAddress, show } from "../../shared/page.js";
import { Customer } from "./customer.js";
import { Supervisor } from "./supervisor.js";

const isSupervisor = location.pathname === "/supervisor";
if (isSupervisor) document.title = "Supervisor · Support desk";
show(isSupervisor ? <Supervisor /> : <Customer threadId={idInAddress("ticket")} />);
