// What a command did to each object: a line as it happens, and one JSON document at the end.

import { type Client, waitUntilPacked } from "../../client/index.ts";
import type { Storage } from "../../contract/storage.ts";
import type { Context } from "../context.ts";
import { counted, formatSaving } from "../output/format.ts";
import { nameOf, type Remote } from "./location.ts";
import type { ReportFlags } from "./options.ts";

export interface Step {
  action: "upload" | "download" | "copy" | "move" | "migrate" | "delete";
  source: string;
  target?: string;
  size?: number;
  etag?: string;
  version_id?: string | undefined;
  /** Set when `migrate --recompress` stored the same content in other compressed bytes. */
  recompressed?: boolean;
  error?: string;
  storage?: Storage;
}

function describeStep({ source, target, recompressed }: Step): string {
  const route = target === undefined ? source : `${source} to ${target}`;
  return recompressed ? `${route} (the same content in other compressed bytes)` : route;
}

/** Identical objects are stored once, and each is charged its share. */
export function ownShare(storage: Storage): number {
  return Math.round(storage.stored_size / Math.max(1, storage.copies));
}

/** The steps of one command. A step is one upload, download, copy, move or deletion. */
export class StepLog {
  readonly steps: Step[] = [];
  readonly #stored: [Step, Remote][] = [];
  readonly #context: Context;
  readonly #flags: ReportFlags;

  constructor(context: Context, flags: ReportFlags) {
    this.#context = context;
    this.#flags = flags;
  }

  get isDryRun(): boolean {
    return this.#flags.dryrun === true;
  }

  /** `stored` is the object that the step wrote, if any. */
  done(step: Step, stored?: Remote): void {
    this.steps.push(step);
    if (stored) this.#stored.push([step, { ...stored, versionId: step.version_id }]);
    if (!this.#flags.quiet)
      this.#context.say(`${this.isDryRun ? "(dryrun) " : ""}${step.action}: ${describeStep(step)}`);
  }

  failed(step: Step, error: unknown): void {
    this.steps.push({
      ...step,
      error: this.#context.fail(`${step.action} failed: ${describeStep(step)}`, error),
    });
  }

  /** Waits until every stored object is packed, and says what that saved. */
  async reportSavings(client: Client): Promise<void> {
    const total = { size: 0, stored: 0 };
    for (const [step, object] of this.#stored) {
      const { size, storage } = await waitUntilPacked(client, object);
      step.storage = storage;
      const stored = ownShare(storage);
      total.size += size;
      total.stored += stored;
      const sharing = storage.copies > 1 ? ` ${storage.copies} objects share these bytes.` : "";
      if (!this.#flags.quiet)
        this.#context.say(
          `${nameOf(object)}: ${formatSaving(size, stored)}. ${storage.explanation}${sharing}`,
        );
    }
    if (this.#stored.length > 1 || this.#flags.quiet) {
      this.#context.say(
        `${counted(this.#stored.length, "object")}: ${formatSaving(total.size, total.stored)}.`,
      );
    }
  }

  finish(more: object = {}): void {
    const failed = this.steps.filter((step) => step.error !== undefined).length;
    if (failed > 0 && this.steps.length > 1)
      this.#context.warn(`${failed} of ${counted(this.steps.length, "object")} failed.`);
    this.#context.answer({
      dry_run: this.isDryRun,
      done: this.steps.length - failed,
      failed,
      ...more,
      objects: this.steps,
    });
  }
}
