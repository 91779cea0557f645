import type { ComponentChildren, VNode } from "preact";

export interface Column<T> {
  title: string;
  /** `main` takes the spare width; `select` and `actions` hide their title. */
  kind?: "main" | "number" | "select" | "actions";
  /** Left out where the table is narrow. */
  optional?: boolean;
  /** Shown in place of the title. */
  header?: VNode;
  sorted?: "ascending" | "descending" | undefined;
  cell(row: T): ComponentChildren;
}

interface TableProps<T> {
  label: string;
  columns: (Column<T> | false)[];
  rows: T[];
  empty: VNode;
  keyOf(row: T): string | number;
  isCurrent?(row: T): boolean;
}

function classOf<T>({ kind, optional }: Column<T>): string {
  return `${kind ? `${kind}-cell` : ""}${optional ? " optional" : ""}`;
}

export function Table<T>({ label, rows, empty, keyOf, isCurrent, ...props }: TableProps<T>): VNode {
  if (rows.length === 0) return empty;
  const columns = props.columns.filter((column) => column !== false);
  return (
    <div class="table">
      <table aria-label={label}>
        <thead>
          <tr>
            {columns.map((column) => (
              <th key={column.title} scope="col" class={classOf(column)} aria-sort={column.sorted}>
                {column.header ?? (
                  <span class={column.kind === "actions" ? "unseen" : undefined}>{column.title}</span>
                )}
              </th>
            ))}
          </tr>
        </thead>
        <tbody>
          {rows.map((row) => (
            <tr key={keyOf(row)} class={isCurrent?.(row) ? "current" : undefined}>
              {columns.map((column) => (
                <td key={column.title} class={classOf(column)}>
                  {column.cell(row)}
                </td>
              ))}
            </tr>
          ))}
        </tbody>
      </table>
    </div>
  );
}
