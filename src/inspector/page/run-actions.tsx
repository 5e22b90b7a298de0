/** @jsxImportSource preact */
import { useEffect, useMemo, useState } from "preact/hooks";
import type { RunView } from "../protocol/run.js";
import { act, useQuery } from "./api.js";
import { Dialog, ErrorBox, useAction } from "./parts.js";
import { hrefOf } from "./route.js";
import { ForkDialog, RerunDialog } from "./try-again.js";
import { Notify } from "./waiting.js";

/** What can be done with a run as a whole. */
export function RunActions({ run }: { run: RunView }) {
  const { runId, canAct, record, source, isFinal, owner, breakpoints } = run;
  const { status } = record;
  const [open, setOpen] = useState<"notify" | "fixture" | "fork" | "rerun">();
  const { fault, run: perform } = useAction();
  const close = () => setOpen(undefined);
  const isOver = status === "done" || status === "failed" || status === "cancelled";
  // A lost owner and a breakpoint have their own buttons.
  const canResume =
    status === "running" ? owner === "unknown" : breakpoints.length === 0 && !isFinal;
  const hasBegun = status !== "queued" && record.joined === undefined;
  const button = (name: "resume" | "cancel", label: string) => (
    <button onClick={() => perform(() => act(name, { runId }))}>{label}</button>
  );
  return (
    <>
      <div class="row">
        {source !== undefined && (
          <a class="button" href={hrefOf({ run: runId, against: source })}>
            Compare with its source
          </a>
        )}
        {canAct && canResume && button("resume", "Resume")}
        {canAct && !isOver && <button onClick={() => setOpen("notify")}>Notify</button>}
        {canAct && !isOver && button("cancel", "Cancel run")}
        {canAct && hasBegun && <button onClick={() => setOpen("fork")}>Fork from the start</button>}
        {run.rerunNodes.length > 0 && <button onClick={() => setOpen("rerun")}>Rerun</button>}
        <button onClick={() => setOpen("fixture")}>Save as fixture</button>
      </div>
      {open === "fork" && <ForkDialog run={run} step={undefined} onClose={close} />}
      {open === "rerun" && <RerunDialog run={run} onClose={close} />}
      <ErrorBox fault={fault} />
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
  useEffect(() => {
    if (url) return () => URL.revokeObjectURL(url);
    return undefined;
  }, [url]);
  if (!result) return <ErrorBox fault={fault} />;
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
