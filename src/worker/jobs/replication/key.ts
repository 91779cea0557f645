// Brings one key up to date at a target. Versions go oldest first, and none goes once a newer one has, so the
// target sees a key's changes in order. Whatever was done is in the versions' copies, so a turn may end anywhere.

import { hasCode, messageOf, VarveError } from "../../../shared/errors.ts";
import type { Bucket } from "../../store/model.ts";
import { buryCopies, type Copy, recordCopy, recordFailure } from "../../store/replication/copies.ts";
import {
  covers,
  type ReplicationRule,
  ruleFor,
  sendsDeletions,
  wasWrittenUnder,
} from "../../store/replication/rules.ts";
import {
  type Candidate,
  historyQuery,
  type KeyHistory,
  VERSIONS_PER_PAGE,
} from "../../store/replication/unsent.ts";
import { versionQuery } from "../../store/versions.ts";
import { bareEtag, deleteObject, getTags, headObject, probe, putTags } from "./calls.ts";
import { type Errand, TURN_IS_OVER } from "./errand.ts";
import { inspect, isSameTags } from "./inspect.ts";
import { ifAbsent, ifRefused, isLasting, refusalOf } from "./remote.ts";
import { sendVersion } from "./send.ts";

type Progress = "done" | "paused";

/** After this many setbacks in a row, which take four minutes, the fault is taken to be the key's own. */
const MAX_SETBACKS = 8;
const LOST_WRITE =
  "The target may have other bytes, of a write that a recovery lost. A retry overwrites them.";

export class KeySync {
  /** Why the key's newest change was refused, if it was. */
  failure: string | null = null;
  readonly #errand: Errand;
  readonly #bucket: Bucket;
  readonly #rules: ReplicationRule[];
  /** Whether to ask the target what it has, since a late call may have undone what was sent. */
  readonly #rechecks: boolean;
  #history: KeyHistory = { floor: 0, latest: null, candidates: [] };

  constructor(errand: Errand, bucket: Bucket, rules: ReplicationRule[]) {
    this.#errand = errand;
    this.#bucket = bucket;
    this.#rules = rules;
    this.#rechecks = errand.row.state !== "waiting" && errand.row.unsureUntil > 0;
  }

  /** Throws what may pass. What the target refuses for good is recorded, and ends up in `failure`. */
  async run(): Promise<Progress> {
    const { ledger, row } = this.#errand;
    for (let after = 0, isLast = false; !isLast; ) {
      this.#history = await ledger.read(historyQuery(row, this.#rules, after));
      const { candidates } = this.#history;
      for (const candidate of candidates) {
        const progress = await this.#attempt(candidate, () => this.#visit(candidate));
        if (progress === "paused") return progress;
        // Only what was recorded is passed over next time.
        if (!candidate.isLatest && candidate.seq === this.#history.floor && this.#errand.isLate)
          return "paused";
      }
      after = candidates.at(-1)?.seq ?? 0;
      isLast = candidates.length < VERSIONS_PER_PAGE;
    }
    const { deletion } = row;
    // Without versioning, a deleted object leaves no row.
    if (deletion !== null && !this.#history.latest && this.#bucket.versioning === null) {
      await this.#attempt(null, () => this.#delete(deletion));
    }
    return "done";
  }

  async #attempt(candidate: Candidate | null, work: () => Promise<Progress>): Promise<Progress> {
    const errand = this.#errand;
    try {
      return await work();
    } catch (error) {
      if (error === TURN_IS_OVER || hasCode(error, "OperationAborted")) throw error;
      const { state, attempts } = errand.row;
      const isOurs = hasCode(error, "DataDamaged", "EncryptionKeyUnavailable", "PreconditionFailed");
      const persists = state === "failed" || (state === "waiting" && attempts >= MAX_SETBACKS);
      if (!isOurs && !persists && !isLasting(error)) throw error;
      // An outage, a revoked key or a missing bucket is not the object's fault.
      if (!isOurs) await probe(errand.remote);
      const lacksTags =
        candidate?.copy.place === "top" && candidate.copy.tags !== JSON.stringify(candidate.tags);
      this.failure =
        (lacksTags && !isOurs ? "Its bytes were sent, but not its tags. " : "") + messageOf(error);
      await errand.abandonUpload();
      // Another Varve has a newer object. This one must not go there later, when that has been deleted.
      const hasLost = refusalOf(error)?.status === 412 && candidate?.copy.place === undefined;
      const steps = candidate
        ? [
            ...(hasLost ? [recordCopy(errand.row, candidate.seq, { place: "passed" })] : []),
            recordFailure(errand.row, candidate.seq, this.failure),
          ]
        : [];
      await errand.save(steps, { error: `${this.#bucket.name}/${errand.row.key}: ${this.failure}` });
      return "done";
    }
  }

  async #record(candidate: Candidate, copy: Copy): Promise<void> {
    const { row } = this.#errand;
    candidate.copy = { ...copy, failure: undefined };
    const isSent = copy.place !== "passed";
    await this.#errand.save([recordCopy(row, candidate.seq, candidate.copy)], { succeeded: isSent });
    if (!isSent) return;
    this.failure = null;
    this.#history.floor = Math.max(this.#history.floor, candidate.seq);
  }

  async #visit(candidate: Candidate): Promise<Progress> {
    if (candidate.isMarker) return this.#visitMarker(candidate);
    if (!candidate.isOwn || !covers(this.#rules, candidate)) return "done";
    const { seq, isLatest, copy } = candidate;
    if (isLatest ? !(await this.#isOnTop(candidate)) : copy.place === undefined) {
      const uploading = this.#errand.row.upload?.seq ?? 0;
      if (!isLatest && seq < Math.max(this.#history.floor, uploading)) {
        if (!copy.failure) await this.#record(candidate, { place: "passed" });
        return "done";
      }
      const sent = await this.#send(candidate);
      if (sent === "sent") return this.#sendTags(candidate, true);
      return sent === "gone" ? "done" : sent;
    }
    return this.#sendTags(candidate, false);
  }

  /** Whether the latest version is the target's current object. Where that is in doubt, the target is asked. */
  async #isOnTop(candidate: Candidate): Promise<boolean> {
    const { ledger, remote, row } = this.#errand;
    const { key, seq, copy } = candidate;
    // An object that is older than its rule may have been put there by other means.
    const mayBeThere = this.#history.floor === 0 && !row.upload && !wasWrittenUnder(this.#rules, candidate);
    const isInDoubt = mayBeThere || copy.place === "unsure" || (copy.place === "top" && this.#rechecks);
    if (!isInDoubt) return copy.place === "top";
    const version = await ledger.read(versionQuery(this.#bucket.name, { key }));
    if (version?.seq !== seq) return false;
    const { etag = version.etag } = copy;
    const difference = await inspect(remote, version, etag).catch(ifRefused);
    // What cannot be looked at is sent once more, when no late call can follow it.
    if (difference === "refused" && copy.place === "top" && row.unsureUntil > Date.now()) return true;
    if (difference !== null) {
      if (copy.place === "unsure") await this.#spareLostWrite(key, etag);
      if (copy.place !== undefined) await this.#errand.save([buryCopies(row)]);
      candidate.copy = { ...copy, ...(copy.place && { place: "buried" }) };
      return false;
    }
    const confirmed: Copy = { ...copy, place: "top", etag, tags: JSON.stringify(version.tags) };
    if (copy.place !== "top") await this.#record(candidate, confirmed);
    return true;
  }

  /** After a recovery, other bytes at the target may be all that is left of a later write. */
  async #spareLostWrite(key: string, etag: string): Promise<void> {
    const { remote, row } = this.#errand;
    const isRetriedByHand = row.state === "waiting" && row.error === LOST_WRITE;
    const found = isRetriedByHand ? null : await headObject(remote, key).catch(ifRefused);
    if (found === "refused" || (found && bareEtag(found.get("etag") ?? etag) !== etag)) {
      throw new VarveError("PreconditionFailed", LOST_WRITE);
    }
  }

  async #send(candidate: Candidate): Promise<"sent" | "gone" | "paused"> {
    const { row } = this.#errand;
    const storageClass = ruleFor(this.#rules, candidate)?.storageClass;
    // What was deleted before the rules began must not come to life through its older versions.
    const { latest } = this.#history;
    const isOld =
      latest?.isMarker && !wasWrittenUnder(this.#rules, { ...candidate, modifiedAt: latest.modifiedAt });
    if (isOld) row.deletion = latest.seq;
    const sent = await sendVersion(this.#errand, { bucket: this.#bucket, candidate, storageClass });
    if (typeof sent === "string") return sent;
    await this.#record(candidate, sent);
    return "sent";
  }

  /** `isFresh`: the object has just been sent. */
  async #sendTags(candidate: Candidate, isFresh: boolean): Promise<Progress> {
    const errand = this.#errand;
    const { copy, isLatest } = candidate;
    const tags = JSON.stringify(candidate.tags);
    if (copy.place === "passed" || (copy.tags === tags && !copy.failure)) return "done";
    // A target without versioning has only its current object to tag.
    if (copy.place === "top" || copy.versionId !== undefined) {
      const asked = getTags(errand.remote, candidate.key, copy.versionId);
      const found = await (isFresh ? asked : asked.catch(ifAbsent)).catch((error: unknown) => {
        // A key may be allowed to set tags, and not to read them.
        if (refusalOf(error)?.status === 403) return "hidden" as const;
        throw error;
      });
      if (!found && isLatest) {
        // The object itself is gone there, and the next turn sends it again.
        await errand.save([buryCopies(errand.row)]);
        return "paused";
      }
      if (found === "hidden" || (found && !isSameTags(found, candidate.tags))) {
        await errand.change([], () => putTags(errand.remote, candidate, copy.versionId));
      }
    }
    await this.#record(candidate, { ...copy, tags });
    return "done";
  }

  async #visitMarker(marker: Candidate): Promise<Progress> {
    const { seq, isLatest, copy } = marker;
    const { floor, latest } = this.#history;
    const { deletion, upload } = this.#errand.row;
    const isOvertaken =
      seq < Math.max(floor, upload?.seq ?? 0) || (!isLatest && !latest?.isOwn && !latest?.isMarker);
    const isDue = copy.place === undefined || (isLatest && (this.#rechecks || copy.place !== "top"));
    if (seq !== deletion || isOvertaken || !isDue || !sendsDeletions(this.#rules, marker.key)) return "done";
    await this.#delete(seq);
    await this.#record(marker, { place: "top" });
    return "done";
  }

  async #delete(seq: number): Promise<Progress> {
    const errand = this.#errand;
    const { remote, row } = errand;
    if (!sendsDeletions(this.#rules, row.key)) return "done";
    await errand.abandonUpload();
    // Asking first keeps a repeat from piling up delete markers there. A HEAD cannot tell that the bucket is missing.
    if (!(await headObject(remote, row.key).catch(ifRefused))) return probe(remote).then(() => "done");
    await errand
      .change([buryCopies(row)], () => deleteObject(remote, { key: row.key, seq }))
      .catch((error: unknown) => {
        // Another Varve has a newer object, which is on its way here.
        if (refusalOf(error)?.status !== 412) throw error;
      });
    await errand.save([], { succeeded: true });
    return "done";
  }
}
