import type { VNode } from "preact";
import { nameOf, objectLink } from "../buckets/links.ts";
import { bytes, count, number } from "../lib/format.ts";
import { useStore } from "../lib/store.ts";
import { useKeepTabOpen } from "../lib/unsaved.ts";
import { Button } from "../ui/button.tsx";
import { Icon } from "../ui/icon.tsx";
import { cancel, clearTransfers, isActive, resume, type Transfer, transfers } from "./queue.ts";

const ROWS_SHOWN = 50;
const URGENCY: Transfer["state"][] = ["sending", "failed", "exists", "waiting", "done"];

function statusOf({ state, sent, file, error }: Transfer): string | undefined {
  return {
    waiting: "Waiting",
    sending: `${bytes(sent)} of ${bytes(file.size)}`,
    done: bytes(file.size),
    exists: "A file of this name exists.",
    failed: error,
  }[state];
}

function TransferRow({ transfer }: { transfer: Transfer }): VNode {
  const { state, key, sent, file } = transfer;
  const name = nameOf(key);
  return (
    <li class={state}>
      <div>
        {state === "done" ? <a href={objectLink(transfer)}>{name}</a> : <span title={key}>{name}</span>}
        {state === "sending" && <progress aria-label={`Uploading ${name}`} value={sent} max={file.size} />}
        <small>{statusOf(transfer)}</small>
      </div>
      {isActive(transfer) && (
        <Button kind="quiet" icon="close" label={`Cancel ${name}`} onClick={() => cancel(transfer)} />
      )}
      {state === "exists" && <Button onClick={() => resume(transfer)}>Replace</Button>}
      {state === "failed" && <Button onClick={() => resume(transfer)}>Retry</Button>}
      {state === "done" && <Icon name="check" />}
    </li>
  );
}

export function UploadTray(): VNode | null {
  const all = useStore(transfers);
  const active = all.some(isActive);
  useKeepTabOpen(active);
  if (all.length === 0) return null;

  const done = all.filter(({ state }) => state === "done").length;
  const existing = all.filter(({ state }) => state === "exists");
  const shown = all
    .toSorted((a, b) => URGENCY.indexOf(a.state) - URGENCY.indexOf(b.state))
    .slice(0, ROWS_SHOWN);
  return (
    <section class="tray" aria-label="Uploads">
      <header>
        <h3 aria-live="polite">
          Uploaded {number(done)} of {count(all.length, "file")}
        </h3>
        {existing.length > 1 && <Button onClick={() => existing.forEach(resume)}>Replace all</Button>}
        {active ? (
          <Button kind="quiet" onClick={clearTransfers}>
            Cancel all
          </Button>
        ) : (
          <Button kind="quiet" icon="close" label="Close uploads" onClick={clearTransfers} />
        )}
      </header>
      <ul>
        {shown.map((transfer) => (
          <TransferRow key={transfer.id} transfer={transfer} />
        ))}
      </ul>
    </section>
  );
}
