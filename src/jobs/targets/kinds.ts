import type { TargetKind } from "../../contract/targets.ts";
import { VarveError } from "../../core/errors.ts";
import type { Kind } from "./kind.ts";
import { webhook } from "./webhook.ts";

const KINDS: Partial<Record<TargetKind, Kind>> = { webhook };

export function kindOf(name: TargetKind): Kind {
  const kind = KINDS[name];
  if (!kind) throw new VarveError("NotImplemented", `Targets of the kind ${name} are not supported.`);
  return kind;
}
