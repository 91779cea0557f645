// Reads everything back, a little each round, so that damage is found while it can still be repaired.

import { hasCode } from "../../../shared/errors.ts";
import { logFailure } from "../../../shared/log.ts";
import { DAY } from "../../../shared/time.ts";
import { MiB } from "../../core/bytes.ts";
import { combine } from "../../core/database.ts";
import type { Runtime } from "../../core/runtime.ts";
import { INDEX_CREATED_AT } from "../../store/journal/diagnosis.ts";
import { contentPage } from "../../store/maintenance/content-pages.ts";
import { StateEntry } from "../../store/maintenance/state.ts";
import type { StoredContent } from "../../store/model.ts";
import { scrubArchive } from "./scrub-archive.ts";
import type { Progress, RoundOptions } from "./step.ts";
import { verifyContent } from "./verify.ts";

/** A larger content is checked in slices of this size. */
const BYTES_PER_ROUND = 256 * MiB;
const CONTENTS_PER_ROUND = 200;
/** A content that cannot be read in this many rounds (an hour) is skipped, so that it does not hold up the rest. */
const MAX_FAILURES = 12;

export interface ScrubPass {
  beganAt: number;
  /** How far scrub-archive.ts has checked the snapshots and the journal. Null once it has finished. */
  record?: string | null;
  damagedRecords?: number;
  /** The last content that is done. */
  after: string;
  /** How far a large one has been checked. */
  partly: { id: string; offset: number } | null;
  contents: number;
  bytes: number;
  damaged: number;
  skipped: number;
  /** Rounds in a row that have failed on the next content. */
  failures: number;
}

export interface Scrubs {
  running: ScrubPass | null;
  last: (ScrubPass & { finishedAt: number }) | null;
}

export const SCRUBS = new StateEntry<Scrubs>("scrubs", { running: null, last: null });

function newPass(): ScrubPass {
  return {
    beganAt: Date.now(),
    after: "",
    partly: null,
    contents: 0,
    bytes: 0,
    damaged: 0,
    skipped: 0,
    failures: 0,
  };
}

/** Does nothing while a pass is running. */
export async function beginScrub({ db }: Runtime): Promise<void> {
  const state = await db.read(SCRUBS.query);
  if (state.running === null) await SCRUBS.compareAndSwap(db, state, { ...state, running: newPass() });
}

async function scrubSlice(runtime: Runtime, stored: StoredContent, pass: ScrubPass): Promise<ScrubPass> {
  const { id, size } = stored.content;
  const offset = pass.partly?.id === id ? pass.partly.offset : 0;
  const length = Math.min(size - offset, BYTES_PER_ROUND);
  const passed = { ...pass, after: id, partly: null, failures: 0 };
  try {
    const { damage } = await verifyContent(runtime, stored, { offset, length });
    const bytes = pass.bytes + length;
    if (damage !== null) logFailure("damage found", damage, { content: id });
    else if (offset + length < size) return { ...pass, bytes, partly: { id, offset: offset + length } };
    return { ...passed, bytes, contents: pass.contents + 1, damaged: pass.damaged + Number(damage !== null) };
  } catch (error) {
    if (!hasCode(error, "EncryptionKeyUnavailable") && pass.failures < MAX_FAILURES) throw error;
    logFailure("scrub skipped a content", error, { content: id });
    return { ...passed, skipped: pass.skipped + 1 };
  }
}

async function scrubRecords(runtime: Runtime, pass: ScrubPass): Promise<ScrubPass> {
  const { record = "", damagedRecords = 0 } = pass;
  if (record === null) return pass;
  const { next, damaged } = await scrubArchive(runtime, record);
  return { ...pass, record: next, damagedRecords: damagedRecords + damaged };
}

export async function scrub(runtime: Runtime, { brief }: RoundOptions): Promise<Progress> {
  const { db, settings } = runtime;
  const { state, born } = await db.read(combine({ state: SCRUBS.query, born: INDEX_CREATED_AT.query }));
  const interval = settings.scrubIntervalDays * DAY;
  const isDue = interval > 0 && Date.now() >= (state.last?.beganAt ?? born) + interval;
  const start = state.running ?? (isDue ? newPass() : null);
  if (start === null || brief) return { counts: {}, backlog: start !== null };

  const { page, next } = await contentPage(db, start.after, CONTENTS_PER_ROUND);
  let pass = await scrubRecords(runtime, start);
  let finished = false;
  try {
    let done = 0;
    for (const stored of page) {
      if (pass.bytes - start.bytes >= BYTES_PER_ROUND) break;
      pass = await scrubSlice(runtime, stored, pass);
      if (pass.partly === null) done++;
    }
    finished = done === page.length && next === null && pass.record === null;
  } catch (error) {
    pass = { ...pass, failures: pass.failures + 1 };
    throw error;
  } finally {
    const last = { ...pass, finishedAt: Date.now() };
    await SCRUBS.compareAndSwap(db, state, finished ? { running: null, last } : { ...state, running: pass });
  }
  const counts = { checked: pass.contents - start.contents, damaged: pass.damaged - start.damaged };
  return { counts, backlog: !finished };
}
