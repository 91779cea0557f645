// Works through the objects of an opened store. One object's failure is reported and stops no other.

import { forEachConcurrently } from "../../client/concurrency.ts";
import type { Problem, RescuedObject, RescuedStore } from "../../rescue/types.ts";
import { hasCode, messageOf } from "../../shared/errors.ts";
import type { Context } from "../context.ts";
import { sumOf } from "../output/format.ts";
import type { Meter } from "../output/progress.ts";
import type { Chunks } from "../transfer/integrity.ts";
import type { Local } from "../transfer/location.ts";
import { isFatal } from "../transfer/run.ts";
import { isNameError, type Outcome, type WithBytes, writeFolder, writeObject } from "./files.ts";
import { isFolderMarker, Names } from "./names.ts";

export interface Result {
  object: RescuedObject;
  status: "listed" | "checked" | Outcome | "failed";
  file?: string;
}

export interface Task {
  /** Without one, nothing is written. */
  target: string | undefined;
  check: boolean;
  concurrency: number;
}

export function nameOfObject({ bucket, key, versionId, isLatest }: RescuedObject): string {
  return `s3://${bucket}/${key}${isLatest ? "" : ` (version ${versionId})`}`;
}

function isSourceError(error: unknown): boolean {
  return hasCode(error, "DataDamaged", "EncryptionKeyUnavailable", "ServiceUnavailable", "InternalError");
}

export class Rescue {
  readonly #report: (problem: Problem) => void;
  readonly #context: Context;
  readonly #store: RescuedStore;

  constructor(context: Context, store: RescuedStore, report: (problem: Problem) => void) {
    this.#context = context;
    this.#store = store;
    this.#report = report;
  }

  async run({ target, check, concurrency }: Task): Promise<Result[]> {
    const { progress, terminal } = this.#context;
    const results = this.#store.objects.map((object): Result => ({ object, status: "listed" }));
    const withContent = results.filter(({ object }) => object.contentId !== null);
    const objects = withContent.map(({ object }) => object);
    const names = target === undefined ? null : new Names(target, objects);
    progress.start(
      objects.length,
      sumOf(objects, ({ size }) => size),
      check || names !== null,
    );
    await forEachConcurrently(withContent, concurrency, async (result) => {
      terminal.signal.throwIfAborted();
      const { object } = result;
      const meter = progress.meter(object.size);
      const withBytes: WithBytes = (use) => this.#read(object, meter, use);
      try {
        if (names) Object.assign(result, await this.#write(object, names, withBytes));
        else if (check) result.status = await withBytes(drain).then(() => "checked" as const);
        else await this.#store.checkPresence(object);
      } catch (error) {
        if (error instanceof Error && isFatal(error.cause)) throw error;
        result.status = "failed";
        const kind = names && !isSourceError(error) ? "not-written" : "unreadable";
        this.#report({ kind, name: nameOfObject(object), message: messageOf(error) });
      }
      meter.end();
    });
    return results;
  }

  async *#metered(chunks: Chunks, meter: Meter): AsyncGenerator<Uint8Array> {
    let bytes = 0;
    for await (const chunk of chunks) {
      this.#context.terminal.signal.throwIfAborted();
      bytes += chunk.length;
      meter.reach(bytes);
      yield chunk;
    }
  }

  /**
   * Tries each stored form of the object in turn. If all fail it throws the first error, which names the data
   * that the user can look for.
   */
  async #read<Value>(
    object: RescuedObject,
    meter: Meter,
    use: (chunks: Chunks) => Promise<Value>,
  ): Promise<Value> {
    const faults: unknown[] = [];
    for await (const reading of this.#store.readings(object)) {
      try {
        const value = await use(this.#metered(reading(), meter));
        for (const fault of faults.slice(0, 1)) {
          const message = `Another stored form gave the right bytes. ${messageOf(fault)}`;
          this.#report({ kind: "unreadable", name: nameOfObject(object), message });
        }
        return value;
      } catch (error) {
        if (!hasCode(error, "DataDamaged", "EncryptionKeyUnavailable")) throw error;
        faults.push(error);
      }
    }
    throw faults[0];
  }

  async #write(object: RescuedObject, names: Names, withBytes: WithBytes): Promise<Omit<Result, "object">> {
    const writeTo = async (place: Local, isFolder = false): Promise<Omit<Result, "object">> => ({
      status: await (isFolder ? writeFolder(place) : writeObject(this.#store, object, place, withBytes)),
      file: place.path,
    });
    const [own, spare, name] = [names.own(object), names.spare(object), nameOfObject(object)];
    if (!own) {
      const result = await writeTo(spare);
      this.#context.warn(`${name}: Its key cannot be a file's name here. It is in ${spare.path}.`);
      return result;
    }
    return writeTo(own, isFolderMarker(object)).catch(async (error: unknown) => {
      if (!isNameError(error)) throw error;
      const result = await writeTo(spare);
      this.#report({
        kind: "not-written",
        name,
        message: `${messageOf(error)} The object is in ${spare.path}.`,
      });
      return result;
    });
  }
}

async function drain(chunks: Chunks): Promise<void> {
  for await (const _ of chunks);
}
