import { messageOf } from "./errors.ts";

export type LogFields = Record<string, string | number | boolean | null | undefined>;

/** Writes one structured line, which Workers Logs indexes by field. */
export function log(event: string, fields: LogFields = {}): void {
  console.log(JSON.stringify({ event, ...fields }));
}

/** An error's message followed by those of its causes. */
export function describeError(error: unknown): string {
  const cause = error instanceof Error ? error.cause : undefined;
  return cause === undefined ? messageOf(error) : `${messageOf(error)} <- ${describeError(cause)}`;
}

export function logFailure(event: string, error: unknown, fields: LogFields = {}): void {
  console.error(JSON.stringify({ event, ...fields, error: describeError(error) }));
}
