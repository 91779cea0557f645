import type { TargetKind } from "./targets.ts";

/** Kept out of targets.ts, so that the client library can import it without loading the schemas. */
export function targetArn(kind: TargetKind, name: string): string {
  return `arn:varve:${kind}:::${name}`;
}
