import type { VNode } from "preact";
import { nameOf, objectLink } from "../buckets/links.ts";
import { bytes, count, number } from "../lib/format.ts";
import { useStore } from "../lib/store.ts";
import { useKeepTabOpen } from "../lib/unsaved.ts";
import { Button } from "../ui/button.tsx";
import { Icon } from "../ui/icon.tsx";
import { cancel, clearUploads, isActive, resume, type Upload, uploads } from "./queue.ts";

const ROWS_SHOWN = 50;
const URGENCY: Upload["state"][] = ["sending", "failed", "exists", "waiting", "done"];

function statusOf({ state, sent, file, error }: Upload): string | undefined {
  return {
    waiting: "Waiting",
    sending: `${bytes(sent)} of ${bytes(file.size)}`,
    done: bytes(file.size),
    exists: "A file of this name exists.",
    failed: error,
  }[state];
}

function UploadRow({ item }: { item: Upload }): VNode {
  const { state, key, sent, file } = item;
  const name = nameOf(key);
  return (
    <li class={state}>
      <div>
        {state === "done" ? <a href={objectLink(item)}>{name}</a> : <span title={key}>{name}</span>}
        {state === "sending" && <progress aria-label={`Uploading ${name}`} value={sent} max={file.size} />}
        <small>{statusOf(item)}</small>
      </div>
      {isActive(item) && (
        <Button kind="quiet" icon="close" label={`Cancel ${name}`} onClick={() => cancel(item)} />
      )}
      {state === "exists" && <Button onClick={() => resume(item)}>Replace</Button>}
      {state === "failed" && <Button onClick={() => resume(item)}>Retry</Button>}
      {state === "done" && <Icon name="check" />}
    </li>
  );
}

export function UploadTray(): VNode | null {
  const all = useStore(uploads);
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
          <Button kind="quiet" onClick={clearUploads}>
            Cancel all
          </Button>
        ) : (
          <Button kind="quiet" icon="close" label="Close uploads" onClick={clearUploads} />
        )}
      </header>
      <ul>
        {shown.map((item) => (
          <UploadRow key={item.id} item={item} />
        ))}
      </ul>
    </section>
  );
}
