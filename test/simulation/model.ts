// What clients must see. The model hears of each commit at the moment that D1 runs it, so it knows the outcome of
// a write whose client does not, and has one right answer at any time.

import type { Moment } from "../../src/worker/store/archive/pieces.ts";
import type { MemoryD1 } from "../support/memory/d1.ts";
import { demandNone } from "./checks.ts";
import type { Effect } from "./effects.ts";
import { demandSame, type Exemption, type Fact, Facts } from "./facts.ts";
import { isLocked } from "./locks.ts";
import { applyOnTop, type LateWrite } from "./on-top.ts";

/** The only lifecycle rule in use expires everything below this prefix. */
export const EXPIRING = "tmp/";

interface Loss {
  /** What clients saw just before the loss. */
  lastSeen: Facts;
  /** Writes since the loss. `moment` is the length of D1's history after the write, and `seq` the end of its change log. */
  lateWrites: (LateWrite & { moment: number; seq: number })[];
  isRecovering: boolean;
  /** What the recovery need not get right, because its only record has been destroyed. */
  isExempt: Exemption | undefined;
}

function identityOf({ bucket, key, seq, etag }: Fact<"version">) {
  return `${bucket} ${key} ${seq} ${etag}`;
}

function withLateWrites(lastSeen: Facts, lateWrites: LateWrite[]) {
  const facts = lastSeen.copy();
  for (const write of lateWrites) applyOnTop(facts, write, (lateWrites.at(-1) ?? write).after);
  return facts;
}

export class Model {
  /** Replaced at each change, so a reader may keep the ones that it met. */
  facts = new Facts();
  readonly tally = { lateWrites: 0, expiries: 0, recoveries: 0, recoveredFacts: 0 };
  readonly #accepted = new Set<string>();
  #loss: Loss | undefined;
  readonly #d1: MemoryD1;

  constructor(d1: MemoryD1) {
    this.#d1 = d1;
  }

  /** From a loss until the end of its recovery, `facts` are those of the index that has gone back. */
  get isLost() {
    return this.#loss !== undefined;
  }

  /** What a recovery would have to give. */
  get promised() {
    return this.#loss ? withLateWrites(this.#loss.lastSeen, this.#loss.lateWrites) : this.facts;
  }

  #moveTo(after: Facts, bypass = false) {
    this.#loss?.lateWrites.push({
      before: this.facts,
      after,
      at: Date.now(),
      bypass,
      moment: this.#d1.history.length,
      seq: this.#d1.all<{ seq: number }>("SELECT max(seq) AS seq FROM changes")[0]?.seq ?? 0,
    });
    if (this.#loss) this.tally.lateWrites++;
    for (const version of after.all("version")) this.#accepted.add(identityOf(version));
    this.facts = after;
  }

  /** Whether a commit has ever made this version. */
  hasAccepted(version: Fact<"version">) {
    return this.#accepted.has(identityOf(version));
  }

  /** A client's write has just committed. Gives the fact that it has added or replaced, if any. */
  commit(effect: Effect) {
    const [expected, shown] = [this.facts.copy(), Facts.of(this.#d1)];
    effect(expected, shown);
    const added = this.facts
      .changesTo(expected)
      .find(({ before, after }) => after && before?.time !== after.time)?.after;
    if (this.#loss?.isRecovering) {
      demandSame("halt", this.facts, expected, "A write has committed during a recovery");
    } else {
      demandSame("model", expected, shown, "A commit has not done what its client asked for");
      this.#moveTo(expected, effect.bypass);
    }
    return added;
  }

  /** Maintenance has just expired something. It may delete versions or add markers, where there is the rule. */
  expire() {
    if (this.#loss?.isRecovering) return;
    const shown = Facts.of(this.#d1);
    const isExpiring = (fact: Fact | undefined) =>
      fact?.kind === "version" && fact.key.startsWith(EXPIRING) && this.hasRule(fact.bucket);
    const wrong = this.facts
      .changesTo(shown)
      .filter(
        ({ before, after }) => !isExpiring(before ?? after) || (after?.kind === "version" && after.etag),
      );
    demandNone("lifecycle", wrong, "Expiry has changed what no rule names");
    const unlocked = this.facts.all("version").filter((one) => isLocked(one, Date.now()) && !shown.like(one));
    demandNone("locks", unlocked, "Expiry has deleted a locked version");
    this.#moveTo(shown);
    this.tally.expiries++;
  }

  hasRule(bucket: string) {
    return this.facts.one("bucket", { bucket })?.config.includes("lifecycle") ?? false;
  }

  /** Nothing but commits may change what clients see. */
  check() {
    if (this.#loss?.isRecovering) return;
    demandSame("model", this.facts, Facts.of(this.#d1), "Something has changed that no client asked for");
  }

  /** Notes that the late writes, up to this change or all of them, have reached R2, and must survive another loss. */
  secureLateWrites(upTo?: Moment) {
    if (!this.#loss) return;
    const { lastSeen, lateWrites } = this.#loss;
    const secured = lateWrites.filter(({ at, seq }) => !upTo || (at <= upTo.at && seq <= upTo.seq));
    this.#loss.lastSeen = withLateWrites(lastSeen, secured);
    this.#loss.lateWrites = lateWrites.slice(secured.length);
  }

  /** D1 has just gone back. The late writes that it has undone are gone, since R2 does not have them. */
  lose(isExempt?: Exemption) {
    const { lastSeen = this.facts, lateWrites = [] } = this.#loss ?? {};
    const kept = lateWrites.filter(({ moment }) => moment <= this.#d1.history.length);
    this.#loss = { lastSeen, lateWrites: kept, isRecovering: false, isExempt };
    this.facts = Facts.of(this.#d1);
    this.followRecovery();
  }

  /** To be called after each batch, so that a recovery is judged before any client has written on top of it. */
  followRecovery() {
    if (!this.#loss) return;
    const [unfinished] = this.#d1.all(
      "SELECT 1 FROM state WHERE name = 'recovery' AND value ->> 'phase' <> 'done'",
    );
    if (unfinished) this.#loss.isRecovering = true;
    if (unfinished || !this.#loss.isRecovering) return;
    const shown = Facts.of(this.#d1);
    demandSame(
      "recovery",
      this.promised,
      shown,
      "Recovery has not given what clients last saw",
      this.#loss.isExempt,
    );
    this.facts = shown;
    this.#loss = undefined;
    this.tally.recoveries++;
    this.tally.recoveredFacts += this.facts.size;
  }
}
