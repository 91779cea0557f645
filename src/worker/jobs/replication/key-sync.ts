// Brings one key up to date at a target. Versions are sent oldest first, and an older one is never sent after a
// newer one, so the target sees a key's changes in order. Each thing done is recorded in the version's `copies`
// column (store/replication/copies.ts explains its values), so a run may end anywhere and the next one continues.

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
import { findDifference, isSameTags } from "./difference.ts";
import { type KeyTask, RUN_IS_OVER } from "./key-task.ts";
import { ifAbsent, ifRefused, isPermanent, refusalOf } from "./remote.ts";
import { sendVersion } from "./send.ts";

type Progress = "done" | "paused";

/** After this many transient failures in a row, which take four minutes, the key is marked as failed. */
const MAX_TRANSIENT_FAILURES = 8;
/** A queued key stores its error as one text, so this code goes in front. The words after it are free to change. */
const LOST_WRITE_CODE = "PossibleLostWrite";

export class KeySync {
  /** Why the key's newest change was refused, if it was. */
  failure: string | null = null;
  readonly #task: KeyTask;
  readonly #bucket: Bucket;
  readonly #rules: ReplicationRule[];
  /** Whether to ask the target what it has, since a late call may have undone what was sent. */
  readonly #rechecks: boolean;
  #history: KeyHistory = { floor: 0, latest: null, candidates: [] };

  constructor(task: KeyTask, bucket: Bucket, rules: ReplicationRule[]) {
    this.#task = task;
    this.#bucket = bucket;
    this.#rules = rules;
    this.#rechecks = task.row.state !== "waiting" && task.row.unsureUntil > 0;
  }

  /** Throws transient failures. A permanent one is recorded on the version, and left in `failure`. */
  async run(): Promise<Progress> {
    const { batcher, row } = this.#task;
    for (let after = 0, isLast = false; !isLast; ) {
      this.#history = await batcher.read(historyQuery(row, this.#rules, after));
      const { candidates } = this.#history;
      for (const candidate of candidates) {
        const progress = await this.#attempt(candidate, () => this.#visit(candidate));
        if (progress === "paused") return progress;
        // Pause only after a version that was sent. Otherwise the next run would start at the same place again.
        if (!candidate.isLatest && candidate.seq === this.#history.floor && this.#task.isRunOver)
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
    const task = this.#task;
    try {
      return await work();
    } catch (error) {
      if (error === RUN_IS_OVER || hasCode(error, "OperationAborted")) throw error;
      const { state, attempts } = task.row;
      const isOurs = hasCode(error, "DataDamaged", "EncryptionKeyUnavailable", "PreconditionFailed");
      const persists = state === "failed" || (state === "waiting" && attempts >= MAX_TRANSIENT_FAILURES);
      if (!isOurs && !persists && !isPermanent(error)) throw error;
      // Throws in an outage, or for a revoked access key or a missing bucket. Those must not be blamed on the
      // object.
      if (!isOurs) await probe(task.remote);
      const lacksTags =
        candidate?.copy.place === "top" && candidate.copy.tags !== JSON.stringify(candidate.tags);
      this.failure =
        (lacksTags && !isOurs ? "Its bytes were sent, but not its tags. " : "") + messageOf(error);
      await task.abandonUpload();
      // A 412 is from a Varve that has a newer object. This version must not be sent later either, once that is
      // deleted.
      const hasLost = refusalOf(error)?.status === 412 && candidate?.copy.place === undefined;
      const steps = candidate
        ? [
            ...(hasLost ? [recordCopy(task.row, candidate.seq, { place: "passed" })] : []),
            recordFailure(task.row, candidate.seq, this.failure),
          ]
        : [];
      await task.save(steps, { error: `${this.#bucket.name}/${task.row.key}: ${this.failure}` });
      return "done";
    }
  }

  async #record(candidate: Candidate, copy: Copy): Promise<void> {
    const { row } = this.#task;
    candidate.copy = { ...copy, failure: undefined };
    const isSent = copy.place !== "passed";
    await this.#task.save([recordCopy(row, candidate.seq, candidate.copy)], { succeeded: isSent });
    if (!isSent) return;
    this.failure = null;
    this.#history.floor = Math.max(this.#history.floor, candidate.seq);
  }

  async #visit(candidate: Candidate): Promise<Progress> {
    if (candidate.isMarker) return this.#visitMarker(candidate);
    if (!candidate.isOwn || !covers(this.#rules, candidate)) return "done";
    const { seq, isLatest, copy } = candidate;
    if (isLatest ? !(await this.#isOnTop(candidate)) : copy.place === undefined) {
      const uploading = this.#task.row.upload?.seq ?? 0;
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
    const { batcher, remote, row } = this.#task;
    const { key, seq, copy } = candidate;
    // An object that is older than its rule may have been put there by other means.
    const mayBeThere = this.#history.floor === 0 && !row.upload && !wasWrittenUnder(this.#rules, candidate);
    const isInDoubt = mayBeThere || copy.place === "unsure" || (copy.place === "top" && this.#rechecks);
    if (!isInDoubt) return copy.place === "top";
    const version = await batcher.read(versionQuery(this.#bucket.name, { key }));
    if (version?.seq !== seq) return false;
    const { etag = version.etag } = copy;
    const difference = await findDifference(remote, version, etag).catch(ifRefused);
    // The target cannot be inspected. Wait until no unanswered call can still land, and then send the version
    // again.
    if (difference === "refused" && copy.place === "top" && row.unsureUntil > Date.now()) return true;
    if (difference !== null) {
      if (copy.place === "unsure") await this.#protectLostWrite(key, etag);
      if (copy.place !== undefined) await this.#task.save([buryCopies(row)]);
      candidate.copy = { ...copy, ...(copy.place && { place: "buried" }) };
      return false;
    }
    const confirmed: Copy = { ...copy, place: "top", etag, tags: JSON.stringify(version.tags) };
    if (copy.place !== "top") await this.#record(candidate, confirmed);
    return true;
  }

  /**
   * Refuses to overwrite other bytes at the target after a recovery: they may be the only copy of a write that it
   * lost.
   */
  async #protectLostWrite(key: string, etag: string): Promise<void> {
    const { remote, row } = this.#task;
    // Only an admin's retry puts a key that failed with this code back to waiting and leaves its error.
    const isRetriedByHand = row.state === "waiting" && row.error?.split(":")[0] === LOST_WRITE_CODE;
    const found = isRetriedByHand ? null : await headObject(remote, key).catch(ifRefused);
    if (found === "refused" || (found && bareEtag(found.get("etag") ?? etag) !== etag)) {
      const advice =
        "The target may have other bytes, of a write that a recovery lost. A retry overwrites them.";
      throw new VarveError("PreconditionFailed", `${LOST_WRITE_CODE}: ${advice}`);
    }
  }

  async #send(candidate: Candidate): Promise<"sent" | "gone" | "paused"> {
    const { row } = this.#task;
    const storageClass = ruleFor(this.#rules, candidate)?.storageClass;
    // If the key was deleted before the rules began, sending its older versions would revive it. So delete it
    // again.
    const { latest } = this.#history;
    const isOld =
      latest?.isMarker && !wasWrittenUnder(this.#rules, { ...candidate, modifiedAt: latest.modifiedAt });
    if (isOld) row.deletion = latest.seq;
    const sent = await sendVersion(this.#task, { bucket: this.#bucket, candidate, storageClass });
    if (typeof sent === "string") return sent;
    await this.#record(candidate, sent);
    return "sent";
  }

  /** `isFresh`: the object has just been sent. */
  async #sendTags(candidate: Candidate, isFresh: boolean): Promise<Progress> {
    const task = this.#task;
    const { copy, isLatest } = candidate;
    const tags = JSON.stringify(candidate.tags);
    if (copy.place === "passed" || (copy.tags === tags && !copy.failure)) return "done";
    // A target without versioning has only its current object to tag.
    if (copy.place === "top" || copy.versionId !== undefined) {
      const asked = getTags(task.remote, candidate.key, copy.versionId);
      const found = await (isFresh ? asked : asked.catch(ifAbsent)).catch((error: unknown) => {
        // An access key may be allowed to set tags, but not to read them.
        if (refusalOf(error)?.status === 403) return "hidden" as const;
        throw error;
      });
      if (!found && isLatest) {
        // The object itself is gone from the target. The next run sends it again.
        await task.save([buryCopies(task.row)]);
        return "paused";
      }
      if (found === "hidden" || (found && !isSameTags(found, candidate.tags))) {
        await task.change([], () => putTags(task.remote, candidate, copy.versionId));
      }
    }
    await this.#record(candidate, { ...copy, tags });
    return "done";
  }

  async #visitMarker(marker: Candidate): Promise<Progress> {
    const { seq, isLatest, copy } = marker;
    const { floor, latest } = this.#history;
    const { deletion, upload } = this.#task.row;
    const isOvertaken =
      seq < Math.max(floor, upload?.seq ?? 0) || (!isLatest && !latest?.isOwn && !latest?.isMarker);
    const isDue = copy.place === undefined || (isLatest && (this.#rechecks || copy.place !== "top"));
    if (seq !== deletion || isOvertaken || !isDue || !sendsDeletions(this.#rules, marker.key)) return "done";
    await this.#delete(seq);
    await this.#record(marker, { place: "top" });
    return "done";
  }

  async #delete(seq: number): Promise<Progress> {
    const task = this.#task;
    const { remote, row } = task;
    if (!sendsDeletions(this.#rules, row.key)) return "done";
    await task.abandonUpload();
    // A HEAD first keeps repeats from piling up delete markers. Its 404 may mean a missing bucket, which `probe`
    // finds.
    if (!(await headObject(remote, row.key).catch(ifRefused))) return probe(remote).then(() => "done");
    await task
      .change([buryCopies(row)], () => deleteObject(remote, { key: row.key, seq }))
      .catch((error: unknown) => {
        // Another Varve has a newer object, which is on its way here.
        if (refusalOf(error)?.status !== 412) throw error;
      });
    await task.save([], { succeeded: true });
    return "done";
  }
}
