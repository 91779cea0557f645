import type { VNode } from "preact";
import { useState } from "preact/hooks";
import {
  copyObject,
  deleteObject,
  type ListedVersion,
  listVersions,
  type ObjectRef,
} from "../../client/index.ts";
import { client } from "../lib/api.ts";
import { bytes, moment } from "../lib/format.ts";
import { refresh, useResource } from "../lib/resource.ts";
import { linkHere, navigate } from "../lib/router.ts";
import type { Rights } from "../session/rights.ts";
import { Button } from "../ui/button.tsx";
import { confirmFirst } from "../ui/dialog.tsx";
import { Badge, Loaded } from "../ui/feedback.tsx";
import { toast } from "../ui/toast.tsx";

const VERSIONS_AT_ONCE = 20;

/** Newest first, and one more than asked for if there is one. */
async function loadVersions({ bucket, key }: ObjectRef, wanted: number): Promise<ListedVersion[]> {
  const versions: ListedVersion[] = [];
  // A key sorts before all the others that start with it.
  for await (const version of listVersions(client, bucket, { prefix: key, limit: wanted + 1 })) {
    if (version.key !== key || versions.push(version) > wanted) break;
  }
  return versions;
}

function showCurrent(): void {
  navigate(linkHere({ version: null }), { replace: true });
}

function VersionRow({ object, version, rights }: VersionsProps & { version: ListedVersion }): VNode {
  const { versionId, isLatest, isDeleteMarker, lastModified, size } = version;
  const { bucket, key } = object;
  const when = moment(lastModified);

  async function restore(): Promise<void> {
    await copyObject(client, { bucket, key, versionId }, { bucket, key });
    showCurrent();
    refresh();
    toast(`Restored the version of ${when}.`);
  }

  const remove = (): void =>
    confirmFirst({
      title: isDeleteMarker ? "Remove this delete marker?" : "Delete this version for good?",
      consequence: isDeleteMarker
        ? "If it is the newest entry, the file comes back."
        : `The version of ${when} cannot be restored afterwards.`,
      action: "Delete",
      async run() {
        await deleteObject(client, { bucket, key, versionId });
        showCurrent();
        return "Deleted the version.";
      },
    });

  const shown = object.versionId ? object.versionId === versionId : isLatest;
  return (
    <li aria-current={shown}>
      <div>
        {isDeleteMarker ? when : <a href={linkHere({ version: isLatest ? null : versionId })}>{when}</a>}
        <small>{isDeleteMarker ? "Deleted" : bytes(size)}</small>
      </div>
      {isLatest && <Badge>Current</Badge>}
      {rights.write && !isLatest && !isDeleteMarker && <Button onClick={restore}>Restore</Button>}
      {rights.delete && (
        <Button kind="quiet" icon="trash" label={`Delete the version of ${when}`} onClick={remove} />
      )}
    </li>
  );
}

interface VersionsProps {
  object: ObjectRef;
  rights: Rights;
}

export function Versions({ object, rights }: VersionsProps): VNode {
  const [wanted, setWanted] = useState(VERSIONS_AT_ONCE);
  const versions = useResource(() => loadVersions(object, wanted), [object.bucket, object.key, wanted]);
  return (
    <section aria-label="Versions">
      <h3>Versions</h3>
      <Loaded from={versions}>
        {(list) => (
          <>
            {list.length === 0 && <p class="muted">None.</p>}
            <ol class="versions">
              {list.slice(0, wanted).map((version) => (
                <VersionRow key={version.versionId} object={object} version={version} rights={rights} />
              ))}
            </ol>
            {list.length > wanted && (
              <Button onClick={() => setWanted(wanted * 4)}>Show older versions</Button>
            )}
          </>
        )}
      </Loaded>
    </section>
  );
}
