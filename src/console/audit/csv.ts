// The audit log as CSV. Strangers write much of it, such as the keys that they were refused, and an admin
// opens it in a spreadsheet.

import type { AuditEntry } from "../../contract/access.ts";
import { visibleText } from "../../contract/visible-text.ts";

const COLUMNS = ["time", "kind", "actor", "action", "target", "ip", "request_id", "count", "detail"] as const;

/** Where a spreadsheet may start a formula. In many countries it splits at semicolons, quoted or not. */
const FORMULA_START = /(^|;)(?=[\s"]*[=+\-@＝＋－＠])/g;

/** Without it Excel does not take the file for UTF-8. */
const BYTE_ORDER_MARK = "\ufeff";

function cell(value: AuditEntry[keyof AuditEntry]): string {
  const text = value !== null && typeof value === "object" ? JSON.stringify(value) : String(value ?? "");
  // Tabs and line breaks, which could start a cell too, are spelled out with the other hidden characters.
  return `"${visibleText(text).replace(FORMULA_START, "$1'").replaceAll('"', '""')}"`;
}

export const CSV_HEADING = `${BYTE_ORDER_MARK}${COLUMNS.join(",")}\r\n`;

export function csvLine(entry: AuditEntry): string {
  return `${COLUMNS.map((name) => cell(entry[name])).join(",")}\r\n`;
}
