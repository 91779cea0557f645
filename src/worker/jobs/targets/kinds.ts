import type { TargetKind } from "../../../contract/targets.ts";
import { replication } from "../replication/index.ts";
import type { Kind } from "./kind.ts";
import { webhook } from "./webhook.ts";

const KINDS: Record<TargetKind, Kind> = { webhook, s3: replication };

export function kindOf(name: TargetKind): Kind {
  return KINDS[name];
}
