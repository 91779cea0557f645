import type { VNode } from "preact";
import { previewImport } from "../../client/index.ts";
import { send as sendCall } from "../../client/request.ts";
import type { ImportReport, MasterKeyStatus } from "../../contract/access.ts";
import { isHarmless } from "../../contract/expiry.ts";
import { describeFieldChange } from "../../contract/field-changes.ts";
import { client, get, send } from "../lib/api.ts";
import { count, messageOf } from "../lib/format.ts";
import { refresh, useResource } from "../lib/resource.ts";
import { PreviewSummary } from "../settings/expiry-preview.tsx";
import { Button, LinkButton } from "../ui/button.tsx";
import { FormDialog, openDialog } from "../ui/dialog.tsx";
import { Loaded, Notice, Warnings } from "../ui/feedback.tsx";
import { Setting } from "../ui/form.tsx";
import { toast } from "../ui/toast.tsx";
import { Facts } from "../ui/values.tsx";
import { chooseFiles } from "../uploads/pick.ts";

const MAX_IMPORT_BYTES = 16 * 1024 * 1024;

/** The file goes as it is: the server reads every encoding that editors save, and names what is wrong. */
async function importFile(file: File, dryRun: boolean): Promise<ImportReport> {
  if (file.size > MAX_IMPORT_BYTES)
    throw new Error(`${file.name} is too large to be an exported configuration.`);
  const body = new Uint8Array(await file.arrayBuffer());
  const call = { method: "POST", path: "/_/api/admin/import", query: { dry_run: dryRun }, body };
  return sendCall(client, call, (response) => response.json());
}

/** A dry run comes first, so that the user agrees to a list of changes. */
async function offerImport(file: File): Promise<void> {
  const dryRun = await importFile(file, true);
  const { changes, warnings } = dryRun;
  if (changes.length === 0) return toast("Everything in that file is in place already.");
  const previews = await previewImport(client, dryRun).catch((error: unknown) => {
    warnings.push(`What the imported rules would delete cannot be shown. ${messageOf(error)}`);
    return [];
  });
  openDialog(
    <FormDialog
      title={`Import ${file.name}?`}
      action="Import"
      onSubmit={() =>
        importFile(file, false).then((report) => `Made ${count(report.changes.length, "change")}.`)
      }
    >
      <Warnings about={warnings} />
      {previews
        .filter((preview) => !isHarmless(preview))
        .map((preview) => (
          <div key={preview.bucket} class="stack">
            <h3>In {preview.bucket}</h3>
            <PreviewSummary preview={preview} />
          </div>
        ))}
      <ul class="stack">
        {changes.map(({ change, kind, name, fields }) => (
          <li key={kind + name}>
            {change === "create" ? "Creates" : "Updates"} {kind.replace("_", " ")} <strong>{name}</strong>
            {fields.flatMap(describeFieldChange).map((line) => (
              <div key={line} class="key">
                <code>{line}</code>
              </div>
            ))}
          </li>
        ))}
      </ul>
    </FormDialog>,
  );
}

function chooseImport(): void {
  chooseFiles("file", ([picked]) => {
    if (picked) offerImport(picked.file).catch((error) => toast(messageOf(error), "bad"));
  });
}

function MasterKey({ status: { key_id, current, old, unreadable } }: { status: MasterKeyStatus }): VNode {
  if (!key_id)
    return <Notice tone="warn">Set VARVE_MASTER_KEY before you create access keys or providers.</Notice>;
  return (
    <>
      <Facts
        facts={[
          ["Key", <code key="id">{key_id}</code>],
          ["Encrypts", count(current, "secret")],
          ["Older keys encrypt", old > 0 && count(old, "secret")],
        ]}
      />
      {unreadable.length > 0 && (
        <Notice tone="bad" title="No key that is set opens these">
          {unreadable.join(", ")}
        </Notice>
      )}
      {old > 0 && (
        <div class="actions">
          <Button onClick={() => send("POST", ["admin", "master-key", "reseal"]).then(refresh)}>
            Reseal with the current key
          </Button>
        </div>
      )}
    </>
  );
}

export function ConfigurationTab(): VNode {
  const masterKey = useResource(() => get<MasterKeyStatus>(["admin", "master-key"]));
  return (
    <div class="settings">
      <Setting
        title="Export and import"
        about="Users, groups, bucket settings, providers and mapping rules as one JSON file. It holds no secret."
      >
        <div class="row">
          <LinkButton icon="download" href="/_/api/admin/export" download="varve-configuration.json">
            Export
          </LinkButton>
          <Button icon="upload" onClick={chooseImport}>
            Import
          </Button>
        </div>
      </Setting>
      <Setting title="Master key" about="Encrypts the secrets of access keys and providers.">
        <Loaded from={masterKey}>{(status) => <MasterKey status={status} />}</Loaded>
      </Setting>
    </div>
  );
}
