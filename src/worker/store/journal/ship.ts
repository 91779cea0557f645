// Ships the change log: copies the rows of the table `changes` to R2 as the next numbered piece of the journal, and
// then deletes them from D1. Triggers fill that table (see core/change-log.ts), and schedule.ts decides when to ship.
//
// Any number of isolates may try at once. A compare-and-swap on `POSITION` gives one of them the claim on the next
// piece, and R2 accepts each number only once. So an index that was rolled back finds its next number taken by a
// piece that it does not know, and is halted.

import { VarveError } from "../../../shared/errors.ts";
import { sleep } from "../../../shared/retry.ts";
import { SECOND } from "../../../shared/time.ts";
import { KiB } from "../../core/bytes.ts";
import { INDEX_TIME } from "../../core/change-log.ts";
import { combine, firstRow, type Guard, guard, mapQuery, sql } from "../../core/database.ts";
import { reserveMemory } from "../../core/memory.ts";
import type { Runtime } from "../../core/runtime.ts";
import { encodePiece, type Moment } from "../archive/pieces.ts";
import { currentKeyId } from "../blobs/seal.ts";
import { FEEDS_BEHIND, wakeTargets } from "../targets/feeds.ts";
import { changesQuery, LAST_CHANGE, stretchQuery, trimChanges } from "./changes.ts";
import { checkStanding } from "./diagnosis.ts";
import { rememberPiece } from "./last-check.ts";
import { type Claim, HALT, haltedError, newToken, POSITION, type Position, STANDING } from "./position.ts";
import { createPiece, deploymentOf, readMark } from "./r2.ts";

const CHANGES_PER_PIECE = 4000;
/** A lease has to cover three calls to D1, so it grows with the time that the last call took. */
const LEASE_MS = { shortest: 6 * SECOND, longest: 60 * SECOND, perCall: 4 };
/**
 * No put starts this close to the lease's end. The next holder writes the same key, and R2 allows one write a second.
 */
const LEASE_MARGIN_MS = 1.5 * SECOND;
/** Each turn ships a piece, or waits for another isolate's. Together the waits outlast the shortest lease. */
const MAX_TURNS = 20;
const WAIT_MS = { first: 50, longest: SECOND };
/** A piece is in memory as rows, as objects, as JSON text and compressed. */
const MEMORY_PER_BYTE = 6;
/** A smaller piece takes no reservation, so that it does not wait behind large transfers. */
const UNRESERVED_BYTES = 64 * KiB;

const SHIPPING_STATE = combine({
  standing: STANDING,
  feedsBehind: FEEDS_BEHIND,
  end: mapQuery(
    firstRow<Moment>(sql`SELECT ${INDEX_TIME} AS at, ${LAST_CHANGE} AS seq`),
    (moment) => moment ?? { at: 0, seq: 0 },
  ),
  stretch: stretchQuery(
    sql`${POSITION.text} ->> 'shipped'`,
    sql`coalesce(${POSITION.text} ->> '$.goal.seq', ${LAST_CHANGE})`,
    CHANGES_PER_PIECE,
  ),
});

const NOT_HALTED = guard(sql`${HALT.text} = 'null'`, () => haltedError("The index has just been halted."));

/** Checks that the log still has this change. If D1 was rolled back since it was read, its seq will be used again. */
function stillLogged({ at, seq }: Moment): Guard {
  return guard(
    sql`${seq} = 0 OR EXISTS (SELECT 1 FROM changes WHERE seq = ${seq} AND at <= ${at})`,
    () => new VarveError("ServiceUnavailable", "The index went back while its journal was being shipped."),
  );
}

async function requireNotHalted(runtime: Runtime): Promise<void> {
  const { halted } = await checkStanding(runtime);
  if (halted !== null) throw haltedError(halted);
}

type Claimed = Position & { index: string; goal: Moment; claim: Claim };

interface Cut {
  end: Moment;
  through: number;
  leaseMs: number;
}

async function shipPiece(runtime: Runtime, before: Position, { end, through, leaseMs }: Cut): Promise<void> {
  const { db, settings } = runtime;
  const number = before.piece + 1;

  // 1. Check that R2 has the previous piece. If not, this may be the wrong bucket, or the index may be so far behind
  //    that its next number has been used and pruned, and a put would succeed.
  if (number === 1 || (await readMark(runtime, before.piece))?.stamp !== before.stamp)
    await requireNotHalted(runtime);

  // 2. Claim the next piece. An expired claim is taken over unchanged, since its piece may already be in R2.
  const cut = before.claim ?? { stamp: newToken(), through, cutAt: Date.now() };
  const claim = { ...cut, leasedUntil: Date.now() + leaseMs };
  const keyId = currentKeyId(settings);
  const claimed: Claimed = {
    ...before,
    index: before.index ?? newToken(),
    keys: { ...before.keys, ...(keyId && { [keyId]: number }) },
    goal: before.goal ?? end,
    claim,
  };
  if (!(await POSITION.compareAndSwap(db, before, claimed, [NOT_HALTED, stillLogged(claimed.goal)]))) return;

  // 3. Write it. If the claim is gone, another isolate has shipped the piece and may have deleted its changes.
  const { index, since, goal } = claimed;
  const { changes, position } = await db.read(
    combine({ changes: changesQuery(before.shipped, claim.through), position: POSITION.query }),
  );
  const settles = claim.through >= goal.seq ? goal : null;
  const facts = { since, settles, cutAt: claim.cutAt, deployment: deploymentOf(settings.masterKey) };
  const bytes = await encodePiece(settings, { number, index, stamp: claim.stamp, ...facts, changes });
  if (position.claim?.stamp !== claim.stamp || Date.now() > claim.leasedUntil - LEASE_MARGIN_MS) return;
  if (!(await createPiece(runtime, number, claim.stamp, bytes))) return requireNotHalted(runtime);

  // 4. Record that it is shipped, and delete its changes from D1.
  const shipped = { ...claimed, piece: number, stamp: claim.stamp, shipped: claim.through, claim: null };
  const next = settles ? { ...shipped, settled: claim.through, goal: null } : shipped;
  if (await POSITION.compareAndSwap(db, claimed, next, [NOT_HALTED, trimChanges(claim.through)])) {
    rememberPiece(runtime.r2, number);
  }
}

/**
 * Ships every change that was committed before the call, and returns the new position. Null if that takes more than
 * `MAX_TURNS`. With `always`, a piece is written even if it is empty, so that a later rollback to before this moment
 * is detected.
 */
export async function tryToShip(runtime: Runtime, { always = false } = {}): Promise<Position | null> {
  let wanted: { seq: number; piece: number } | undefined;
  let wait = WAIT_MS.first;
  let hasShipped = false;
  for (let turn = 0; turn < MAX_TURNS; turn++) {
    const askedAt = Date.now();
    const { standing, feedsBehind, end, stretch } = await runtime.db.read(SHIPPING_STATE);
    const leaseMs = Math.min(LEASE_MS.shortest + LEASE_MS.perCall * (Date.now() - askedAt), LEASE_MS.longest);
    const { position, halted } = standing;
    if (halted !== null) throw haltedError(halted);
    if (hasShipped && feedsBehind.length > 0)
      runtime.defer("wake targets", wakeTargets(runtime, feedsBehind));
    hasShipped = false;
    wanted ??= { seq: end.seq, piece: always ? position.piece + 1 : 1 };
    if (position.settled >= wanted.seq && position.piece >= wanted.piece) return position;

    if (Date.now() < (position.claim?.leasedUntil ?? 0)) {
      await sleep(wait);
      wait = Math.min(2 * wait, WAIT_MS.longest);
      continue;
    }
    const reservation =
      stretch.bytes > UNRESERVED_BYTES ? await reserveMemory(MEMORY_PER_BYTE * stretch.bytes) : null;
    await shipPiece(runtime, position, { end, through: stretch.through, leaseMs }).finally(() =>
      reservation?.release(),
    );
    hasShipped = true;
  }
  return null;
}

/** Like `tryToShip`, but throws `ServiceUnavailable` instead of returning null. */
export async function shipJournal(runtime: Runtime, options: { always?: boolean } = {}): Promise<Position> {
  const position = await tryToShip(runtime, options);
  if (position) return position;
  throw new VarveError(
    "ServiceUnavailable",
    "The journal has not caught up with the index. Please try again.",
  );
}
