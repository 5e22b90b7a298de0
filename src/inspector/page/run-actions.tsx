/** @jsxImportSource preact */
import { useEffect, useMemo, useState } from "preact/hooks";
import type { RunView } from "../protocol.js";
import { act, useQuery } from "./api.js";
import { Dialog, Trouble, useAction } from "./parts.js";
import { hrefOf } from "./route.js";
import { Notify } from "./waiting.js";

/** What can be done with a run as a whole. */
export function RunActions({ run }: { run: RunView }) {
  const { runId, canAct, record } = run;
  const { status, metadata } = record;
  const [open, setOpen] = useState<"notify" | "fixture">();
  const { fault, run: perform } = useAction();
  const close = () => setOpen(undefined);
  const isOver = status === "done" || status === "failed" || status === "cancelled";
  const button = (name: "resume" | "cancel", label: string) => (
    <button onClick={() => perform(() => act(name, { runId }))}>{label}</button>
  );
  return (
    <>
      <div class="row">
        {metadata?.forkOf && (
          <a class="button" href={hrefOf({ run: runId, against: metadata.forkOf })}>
            Compare with its source
          </a>
        )}
        {canAct && status !== "done" && status !== "running" && button("resume", "Resume")}
        {canAct && !isOver && <button onClick={() => setOpen("notify")}>Notify</button>}
        {canAct && !isOver && button("cancel", "Cancel run")}
        <button onClick={() => setOpen("fixture")}>Save as fixture</button>
      </div>
      <Trouble fault={fault} />
      {open === "notify" && <Notify runId={runId} name="" onClose={close} />}
      {open === "fixture" && (
        <Dialog title="Save as a fixture" onClose={close}>
          <Fixture runId={runId} />
        </Dialog>
      )}
    </>
  );
}

function Fixture({ runId }: { runId: string }) {
  const { result, fault } = useQuery("fixture", { runId }, Infinity);
  const url = useMemo(() => result && URL.createObjectURL(new Blob([result.text])), [result]);
  useEffect(() => () => void (url && URL.revokeObjectURL(url)), [url]);
  if (!result) return <Trouble fault={fault} />;
  return (
    <div class="stack">
      <p>
        Save the recording in your project, and paste the test beside it. The recording holds all
        that the run wrote, so look for private data before you commit it.
      </p>
      <pre class="sample">{result.test}</pre>
      <div class="row">
        <a class="button primary" href={url} download={result.file}>
          Download the recording
        </a>
        <button onClick={() => void navigator.clipboard.writeText(result.test)}>
          Copy the test
        </button>
      </div>
    </div>
  );
}
