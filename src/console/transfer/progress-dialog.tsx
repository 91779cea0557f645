import type { VNode } from "preact";
import { useEffect, useState } from "preact/hooks";
import { count, number } from "../lib/format.ts";
import { refresh } from "../lib/resource.ts";
import { useKeepTabOpen } from "../lib/unsaved.ts";
import { Button } from "../ui/button.tsx";
import { closeDialog, Dialog, DoneButton } from "../ui/dialog.tsx";
import { Notice } from "../ui/feedback.tsx";
import { toast } from "../ui/toast.tsx";
import { type Outcome, runTransfers } from "./batch.ts";
import type { FileTransfer } from "./copy.ts";

const LISTED = 5;

export const VERBS = {
  Copy: { move: false, running: "Copying", past: "Copied" },
  Move: { move: true, running: "Moving", past: "Moved" },
  Rename: { move: true, running: "Renaming", past: "Renamed" },
};

export type Verb = keyof typeof VERBS;

interface ProgressDialogProps {
  verb: Verb;
  transfers: FileTransfer[];
  /** Whether a file that is replaced stays as an old version. */
  versioned: boolean;
  /** Called when every file has arrived. */
  onComplete(): void;
}

function Some({ lines }: { lines: string[] }): VNode {
  return (
    <ul>
      {lines.slice(0, LISTED).map((line) => (
        <li key={line} class="key">
          {line}
        </li>
      ))}
      {lines.length > LISTED && <li>and {number(lines.length - LISTED)} more</li>}
    </ul>
  );
}

/**
 * Transfers the files whose destination is free, then asks whether to replace the rest. Closing it stops the
 * work.
 */
export function ProgressDialog({ verb, transfers, versioned, onComplete }: ProgressDialogProps): VNode {
  const { move, running, past } = VERBS[verb];
  const [earlier, setEarlier] = useState<Outcome | null>(null);
  const [outcome, setOutcome] = useState<Outcome | null>(null);
  const [ended, setEnded] = useState(0);
  const todo = earlier?.taken ?? transfers;
  useKeepTabOpen(!outcome);

  useEffect(() => {
    const controller = new AbortController();
    const { signal } = controller;
    void runTransfers(todo, { move, replace: earlier !== null, signal, onProgress: setEnded }).then(
      (latest) => {
        const done = (earlier?.done ?? 0) + latest.done;
        const failures = [...(earlier?.failures ?? []), ...latest.failures];
        if (done === transfers.length) {
          if (!signal.aborted) {
            closeDialog();
            onComplete();
          }
          toast(`${past} ${count(done, "file")}.`);
        } else if (signal.aborted)
          toast(`Stopped. ${past} ${number(done)} of ${count(transfers.length, "file")}.`, "bad");
        else setOutcome({ ...latest, done, failures });
        refresh();
      },
    );
    return () => controller.abort();
  }, [earlier]);

  function replace(): void {
    setEarlier(outcome);
    setOutcome(null);
    setEnded(0);
  }

  if (!outcome) {
    return (
      <Dialog key="running" title={`${running} ${count(todo.length, "file")}`}>
        <div class="stack">
          <progress aria-label={running} value={ended} max={todo.length} />
          <p class="muted">{number(ended)} done. Keep this tab open.</p>
          <div class="actions">
            <Button onClick={closeDialog}>Stop</Button>
          </div>
        </div>
      </Dialog>
    );
  }
  const { done, taken, failures } = outcome;
  const title =
    taken.length === transfers.length
      ? `Replace ${count(taken.length, "file")}?`
      : `${past} ${number(done)} of ${count(transfers.length, "file")}`;
  return (
    <Dialog key="ended" title={title}>
      <div class="stack">
        {failures.length > 0 && (
          <Notice tone="bad" title={`${count(failures.length, "file")} failed`}>
            <Some lines={failures.map(({ key, message }) => `${key}: ${message}`)} />
          </Notice>
        )}
        {taken.length === 0 ? (
          <DoneButton />
        ) : (
          <>
            <Notice tone="warn" title={`${count(taken.length, "name is", "names are")} taken`}>
              <Some lines={taken.map(({ to }) => `${to.bucket}/${to.key}`)} />
            </Notice>
            <p class="muted">
              {versioned ? "A file that is replaced stays as an old version." : "Replacing cannot be undone."}
            </p>
            <div class="actions">
              <Button onClick={closeDialog}>Skip</Button>
              <Button kind="danger" onClick={replace}>
                Replace
              </Button>
            </div>
          </>
        )}
      </div>
    </Dialog>
  );
}
