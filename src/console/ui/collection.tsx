// A card that lists records and offers to add, edit and remove them. A new kind of record needs only its
// columns and a dialog: access/groups-tab.tsx is a short example.

import type { ComponentChildren, VNode } from "preact";
import { readyValue, useResource } from "../lib/resource.ts";
import { Button } from "./button.tsx";
import { confirmFirst, openDialog } from "./dialog.tsx";
import { Loaded } from "./feedback.tsx";
import { Card } from "./layout.tsx";
import { Pager, useCursor } from "./pager.tsx";
import { type Column, Table } from "./table.tsx";

interface Rows<Row> {
  rows: Row[];
  /** Left out by a list that has no pages. */
  next?: string | null;
}

const PAST_TENSES = { Delete: "Deleted", Remove: "Removed", Revoke: "Revoked", Unlink: "Unlinked" };

export interface Removal<Row> {
  verb: keyof typeof PAST_TENSES;
  consequence(row: Row): string;
  run(row: Row): Promise<unknown>;
}

interface CollectionProps<Row> {
  title: string;
  about?: string;
  load(after: string | undefined): Promise<Rows<Row>>;
  idOf(row: Row): string;
  /** What buttons and questions call a record. Its id, unless given. */
  nameOf?(row: Row): string;
  columns: (Column<Row> | false)[];
  empty: VNode;
  create?: { text: string; dialog(): VNode | Promise<VNode> };
  /** Gives the dialog that edits a record. */
  edit?(row: Row): VNode;
  remove?: Removal<Row>;
  /** Further buttons of a row. */
  actions?(row: Row): ComponentChildren;
}

export function RemoveButton<Row>({
  row,
  name,
  removal,
}: {
  row: Row;
  name: string;
  removal: Removal<Row>;
}): VNode {
  const { verb, consequence, run } = removal;
  const ask = (): void =>
    confirmFirst({
      title: `${verb} ${name}?`,
      consequence: consequence(row),
      action: verb,
      run: () => run(row).then(() => `${PAST_TENSES[verb]} ${name}.`),
    });
  return <Button kind="quiet" icon="trash" label={`${verb} ${name}`} onClick={ask} />;
}

export function Collection<Row>(props: CollectionProps<Row>): VNode {
  const { title, about, load, idOf, nameOf = idOf, columns, empty, create, edit, remove, actions } = props;
  const after = useCursor();
  const page = useResource(() => load(after), [after]);
  const next = readyValue(page)?.next;
  const buttons = (row: Row): VNode => (
    <>
      {actions?.(row)}
      {edit && (
        <Button
          kind="quiet"
          icon="edit"
          label={`Edit ${nameOf(row)}`}
          onClick={() => openDialog(edit(row))}
        />
      )}
      {remove && <RemoveButton row={row} name={nameOf(row)} removal={remove} />}
    </>
  );
  return (
    <>
      <Card
        title={title}
        about={about}
        actions={
          create && (
            <Button kind="primary" icon="plus" onClick={async () => openDialog(await create.dialog())}>
              {create.text}
            </Button>
          )
        }
      >
        <Loaded from={page}>
          {({ rows }) => (
            <Table
              label={title}
              rows={rows}
              keyOf={idOf}
              empty={empty}
              columns={[
                ...columns,
                Boolean(actions ?? edit ?? remove) && { title: "Actions", kind: "actions", cell: buttons },
              ]}
            />
          )}
        </Loaded>
      </Card>
      {(page.state !== "ready" || next !== undefined) && <Pager next={next} />}
    </>
  );
}

/** The usual first cell: a name, with a note below it. */
export function Named({ name, note }: { name: ComponentChildren; note?: ComponentChildren }): VNode {
  return (
    <>
      <span class="name">{name}</span>
      <small>{note}</small>
    </>
  );
}
