// An index that was lost or rolled back would take live blobs for garbage. So before a round may delete anything,
// or replace a snapshot, it checks that the index has everything that the journal in R2 has.

import { VarveError } from "../../../shared/errors.ts";
import { type Guard, guard, sql } from "../../core/database.ts";
import type { Runtime } from "../../core/runtime.ts";
import { checkStanding } from "../../store/journal/diagnosis.ts";
import { HALT, POSITION } from "../../store/journal/position.ts";

/** A step puts `trusted` into its batch, which is then refused if the index has since been rolled back or halted. */
export type Verdict = { trusted: Guard } | { halted: string };

export async function checkIndex(runtime: Runtime): Promise<Verdict> {
  const { position, halted } = await checkStanding(runtime);
  if (halted !== null) return { halted };
  const trusted = guard(
    sql`${HALT.text} = 'null' AND ${POSITION.text} ->> 'piece' >= ${position.piece}
      AND ${POSITION.text} ->> 'since' = ${position.since}`,
    () =>
      new VarveError("OperationAborted", "The index was rolled back, halted or recovered during this round."),
  );
  return { trusted };
}
