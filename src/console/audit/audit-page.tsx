import type { VNode } from "preact";
import { readAudit } from "../../client/index.ts";
import type { AuditEntry, AuditKind } from "../../contract/access.ts";
import { client } from "../lib/api.ts";
import { moment, number } from "../lib/format.ts";
import { readyValue, useResource } from "../lib/resource.ts";
import { usePlace } from "../lib/router.ts";
import { Button } from "../ui/button.tsx";
import { Dialog, DoneButton, openDialog } from "../ui/dialog.tsx";
import { Badge, Empty, Loaded, type Tone } from "../ui/feedback.tsx";
import { Page } from "../ui/layout.tsx";
import { Pager, useCursor } from "../ui/pager.tsx";
import { Table } from "../ui/table.tsx";
import { CodeBlock, Facts } from "../ui/values.tsx";
import { exportAudit } from "./export.ts";
import { apiFilter, Filters, KIND_NAMES, readFilter } from "./filters.tsx";

const PAGE_SIZE = "50";
const TONES: Record<AuditKind, Tone> = {
  admin: "neutral",
  change: "neutral",
  login: "good",
  failure: "bad",
  denial: "warn",
};

function showEntry({ action, time, actor, target, ip, request_id, count, detail }: AuditEntry): void {
  openDialog(
    <Dialog title={action} wide>
      <div class="stack">
        <Facts
          facts={[
            ["Time", moment(time)],
            ["Actor", actor],
            ["Target", target],
            ["Address", ip],
            ["Request", request_id],
            ["Times that minute", count > 1 && number(count)],
          ]}
        />
        {Object.keys(detail).length > 0 && (
          <CodeBlock text={JSON.stringify(detail, null, 2)} what="details" />
        )}
        <DoneButton />
      </div>
    </Dialog>,
  );
}

function EntryTable({ entries }: { entries: AuditEntry[] }): VNode {
  return (
    <Table
      label="Audit log"
      rows={entries}
      keyOf={({ id }) => id}
      empty={
        <Empty icon="list" title="No entries">
          Changes, sign-ins, failures and denials that fit the filters appear here.
        </Empty>
      }
      columns={[
        { title: "Time", optional: true, cell: ({ time }) => <time dateTime={time}>{moment(time)}</time> },
        {
          title: "Kind",
          optional: true,
          cell: ({ kind }) => <Badge tone={TONES[kind]}>{KIND_NAMES[kind]}</Badge>,
        },
        { title: "Actor", cell: ({ actor }) => actor ?? <span class="muted">Anonymous</span> },
        {
          title: "Action",
          kind: "main",
          cell: ({ action, target, count, time, detail: { subject } }) => (
            <>
              <span class="name">
                {action} {count > 1 && <Badge>×{number(count)}</Badge>}
              </span>
              <small class="key">{target}</small>
              {typeof subject === "string" && (
                <div>
                  <small class="key">Subject: {subject}</small>
                </div>
              )}
              <div class="if-narrow">
                <small>{moment(time)}</small>
              </div>
            </>
          ),
        },
        { title: "Address", optional: true, cell: ({ ip }) => <code>{ip}</code> },
        {
          title: "Actions",
          kind: "actions",
          cell: (entry) => (
            <Button
              kind="quiet"
              icon="info"
              label={`Details of ${entry.action}`}
              onClick={() => showEntry(entry)}
            />
          ),
        },
      ]}
    />
  );
}

export function AuditPage(): VNode {
  const filter = readFilter(usePlace().query);
  const after = useCursor();
  const page = useResource(
    () => readAudit(client, { ...apiFilter(filter), after, limit: PAGE_SIZE }),
    [filter, after],
  );
  return (
    <Page
      title="Audit log"
      actions={
        <Button icon="download" onClick={() => exportAudit(apiFilter(filter))}>
          Export CSV
        </Button>
      }
    >
      <Filters applied={filter} />
      <div class="sheet">
        <Loaded from={page}>{({ entries }) => <EntryTable entries={entries} />}</Loaded>
      </div>
      <Pager next={readyValue(page)?.next} />
    </Page>
  );
}
