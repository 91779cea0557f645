// The steps of an import and its report, gathered before anything is written.

import { isDeepStrictEqual } from "node:util";
import type { ImportReport } from "../../../../contract/access.ts";
import type { FieldChange } from "../../../../contract/field-changes.ts";
import { VarveError } from "../../../../shared/errors.ts";
import { ROOT } from "../../../access/index.ts";
import type { Step } from "../../../core/database.ts";
import type { Owner } from "../../../store/model.ts";
import type { Target } from "../../../store/targets/records.ts";
import { unknownName } from "../admin.ts";
import type { Deployment } from "./export.ts";

type Kind = ImportReport["changes"][number]["kind"];

/** Finds things by name, in any letter case. */
export class NameIndex<Item extends { name: string }> {
  readonly #items = new Map<string, Item>();

  constructor(items: readonly Item[]) {
    for (const item of items) this.add(item);
  }

  add(item: Item): void {
    this.#items.set(item.name.toLowerCase(), item);
  }

  find(name: string): Item | undefined {
    return this.#items.get(name.toLowerCase());
  }
}

function changedFields(before: object | undefined, after: object): FieldChange[] {
  const [old, wanted] = [new Map(Object.entries(before ?? {})), new Map(Object.entries(after))];
  return [...new Set([...wanted.keys(), ...old.keys()])]
    .map((field) => ({ field, from: old.get(field) ?? null, to: wanted.get(field) ?? null }))
    .filter(({ from, to }) => !isDeepStrictEqual(from, to))
    .filter(({ field, to }) => before || (field !== "name" && to !== "" && !isDeepStrictEqual(to, [])));
}

/** Runs `read`, and puts the field's name before the message of a `VarveError` that it throws. */
export function inField<T>(field: string, read: () => T): T {
  try {
    return read();
  } catch (error) {
    if (!(error instanceof VarveError)) throw error;
    throw new VarveError(error.code, `${field}: ${error.message}`, { cause: error });
  }
}

export class Plan {
  readonly steps: Step[] = [];
  readonly changes: ImportReport["changes"] = [];
  unchanged = 0;
  readonly warnings: string[] = [];
  /** These three hold what exists already and what the plan has created so far. */
  readonly owners: NameIndex<Owner>;
  readonly groups: NameIndex<{ name: string }>;
  readonly targets: Map<string, Target>;
  readonly #seen = new Set<string>();

  constructor({ users, groups, targets }: Deployment) {
    this.targets = new Map(targets.map((target) => [target.name, target]));
    this.owners = new NameIndex<Owner>([ROOT, ...users]);
    this.groups = new NameIndex<{ name: string }>(groups);
  }

  /** Adds one entry to the report, and returns whether it changes anything. `name` is the name as it is stored. */
  compare(kind: Kind, name: string, before: object | undefined, after: object): boolean {
    const entry = `${kind} ${name}`;
    if (this.#seen.has(entry))
      throw new VarveError("InvalidArgument", `The ${kind} ${name} is listed twice.`);
    this.#seen.add(entry);
    const fields = changedFields(before, after);
    const differs = before === undefined || fields.length > 0;
    if (differs) this.changes.push({ kind, name, change: before ? "update" : "create", fields });
    else this.unchanged++;
    return differs;
  }

  ownerNamed(field: string, name: string): Owner {
    const owner = this.owners.find(name);
    if (!owner) throw unknownName(field, "user", name);
    return { id: owner.id, name: owner.name };
  }

  /** The group's name in its stored letter case. Throws if there is no such group. */
  groupNamed(field: string, name: string): string {
    const group = this.groups.find(name);
    if (!group) throw unknownName(field, "group", name);
    return group.name;
  }
}
