import type { TargetKind } from "./targets.ts";

/** Apart from the schemas, so that the client library can use it without them. */
export function targetArn(kind: TargetKind, name: string): string {
  return `arn:varve:${kind}:::${name}`;
}
