// Listings filtered by what a caller may see. A page is exactly what it would be if the hidden keys did not
// exist: its entries, its common prefixes and whether it is truncated. Ranges that are wholly hidden are skipped
// unread. The `Visibility` comes from `authorizeListing`.

import { VarveError } from "../../shared/errors.ts";
import { compareUtf8 } from "../core/bytes.ts";
import { combine, type Database, type Query } from "../core/database.ts";
import {
  type ListEntry,
  type ListPage,
  type ListRequest,
  objectPageQuery,
  uploadPageQuery,
  versionPageQuery,
} from "../store/listing.ts";
import type { Upload, Version } from "../store/model.ts";
import type { Visibility } from "./visibility.ts";

/** The limit for one page. Only rules with a wildcard in the middle make a listing read many keys that it drops. */
const MAX_ROUND_TRIPS = 50;
const MIN_READ = 50;
const MAX_READ = 1000;
const PROBES_PER_BATCH = 100;
/** Sorts after every other character, so `prefix + LAST_CHARACTER` is a position past the keys under `prefix`. */
const LAST_CHARACTER = "\u{10FFFF}";

/** Takes the place of the next entry when `MAX_ROUND_TRIPS` were not enough to find it. */
const OUT_OF_ROUND_TRIPS = Symbol("out of round trips");
type OutOfRoundTrips = typeof OUT_OF_ROUND_TRIPS;

interface Source<Item> {
  query(request: ListRequest, afterId?: string): Query<ListPage<Item>>;
  /** Tells apart the items of one key. */
  idOf(item: Item): string | undefined;
}

function nameOf(entry: ListEntry<{ key: string }>): string {
  return "item" in entry ? entry.item.key : entry.prefix;
}

function later(a: string, b: string): string {
  return compareUtf8(a, b) < 0 ? b : a;
}

/** A position just before `text` in key order, for a listing that is to start at `text` itself. */
function justBefore(text: string): string {
  const characters = [...text];
  const last = characters.pop()?.codePointAt(0) ?? 0;
  const previous = last === 0xe000 ? 0xd7ff : last - 1;
  return characters.join("") + (last === 0 ? "" : String.fromCodePoint(previous) + LAST_CHARACTER);
}

class FilteredListing<Item extends { key: string }> {
  readonly #db: Database;
  readonly #visibility: Visibility;
  readonly #source: Source<Item>;
  readonly #roots: string[];
  #roundTrips = 0;

  constructor(db: Database, visibility: Visibility, source: Source<Item>) {
    this.#db = db;
    this.#visibility = visibility;
    this.#source = source;
    this.#roots = visibility.roots().sort(compareUtf8);
  }

  async page(request: ListRequest, afterId?: string): Promise<ListPage<Item>> {
    const { prefix, limit } = request;
    if (limit === 0 || this.#visibility.under(prefix) === "all") {
      return this.#db.read(this.#source.query(request, afterId));
    }
    const entries: ListEntry<Item>[] = [];
    for await (const entry of this.#entries(request, afterId)) {
      if (entry === OUT_OF_ROUND_TRIPS && entries.length === 0) {
        throw new VarveError(
          "InvalidRequest",
          "Too many keys that you may not see lie before the next one that you may. List a longer prefix.",
        );
      }
      if (entry === OUT_OF_ROUND_TRIPS || entries.length === limit) return { entries, truncated: true };
      entries.push(entry);
    }
    return { entries, truncated: false };
  }

  /** Yields the visible entries in order, reading one page of the index after another. */
  async *#entries(request: ListRequest, afterId?: string): AsyncGenerator<ListEntry<Item> | OutOfRoundTrips> {
    let { after } = request;
    let id = afterId;
    for (let limit = Math.max(request.limit + 1, MIN_READ); ; limit = Math.max(limit, MAX_READ)) {
      const start = this.#skipHidden({ ...request, after });
      if (start === null) return;
      if (this.#roundTrips >= MAX_ROUND_TRIPS) return yield OUT_OF_ROUND_TRIPS;
      const page = await this.#read(
        this.#source.query({ ...request, after: start, limit }, start === after ? id : undefined),
      );
      yield* this.#shown(page.entries);
      const last = page.entries.at(-1);
      if (!last || !page.truncated) return;
      after = nameOf(last);
      id = "item" in last && this.#visibility.shows(after) ? this.#source.idOf(last.item) : undefined;
    }
  }

  /**
   * Filters one page. A common prefix is shown only if a key under it is visible, which may take a probe to find
   * out.
   */
  async *#shown(entries: ListEntry<Item>[]): AsyncGenerator<ListEntry<Item> | OutOfRoundTrips> {
    const uncertain = entries.flatMap((entry) =>
      "prefix" in entry && this.#visibility.under(entry.prefix) === "some" ? [entry.prefix] : [],
    );
    let probes = new Map<string, ListPage<Item>>();
    for (const entry of entries) {
      if ("item" in entry) {
        if (this.#visibility.shows(entry.item.key)) yield entry;
      } else if (entry.prefix !== uncertain[0]) {
        if (this.#visibility.under(entry.prefix) === "all") yield entry;
      } else {
        if (!probes.has(entry.prefix)) probes = await this.#probe(uncertain.slice(0, PROBES_PER_BATCH));
        uncertain.shift();
        const found = await this.#anyShown(entry.prefix, probes.get(entry.prefix));
        if (found) yield found === true ? entry : found;
      }
    }
  }

  /**
   * Reads the first few keys under each prefix, in one round trip. That is nearly always enough to find a visible
   * one.
   */
  async #probe(prefixes: string[]): Promise<Map<string, ListPage<Item>>> {
    const queries = prefixes.map((prefix) => {
      const request = { prefix, delimiter: "", after: "", limit: 10 };
      return this.#source.query({ ...request, after: this.#skipHidden(request) ?? "" });
    });
    const pages = Object.values(await this.#read(combine<Record<number, ListPage<Item>>>(queries)));
    return new Map(pages.map((page, index) => [prefixes[index] ?? "", page]));
  }

  /** Whether any key under `prefix` is visible. Reads on if the probe has not settled it. */
  async #anyShown(prefix: string, probe?: ListPage<Item>): Promise<boolean | OutOfRoundTrips> {
    const keys = probe?.entries.map(nameOf) ?? [];
    if (keys.some((key) => this.#visibility.shows(key))) return true;
    if (!probe?.truncated) return false;
    const first = await this.#entries({ prefix, delimiter: "", after: keys.at(-1) ?? "", limit: 1 }).next();
    return first.value === OUT_OF_ROUND_TRIPS ? first.value : !first.done;
  }

  /**
   * Where to continue reading: `after`, moved past any keys that cannot be visible. Null when no visible key is
   * left.
   */
  #skipHidden({ prefix, delimiter, after }: ListRequest): string | null {
    const start = later(after, this.#endOfHiddenRange(prefix, after));
    const root = this.#roots
      .filter((root) => root.startsWith(prefix) || prefix.startsWith(root))
      .map((root) => later(root, prefix))
      .find((root) => start.startsWith(root) || compareUtf8(start, root) < 0);
    if (root === undefined) return null;
    // A listing that starts inside a common prefix skips all of it, so start before the common prefix.
    const cut = delimiter ? root.indexOf(delimiter, prefix.length) : -1;
    const entry = cut < 0 ? root : root.slice(0, cut + delimiter.length);
    return entry === prefix ? start : later(start, justBefore(entry));
  }

  /**
   * If `after` lies under a prefix that is wholly hidden, the end of the shortest such prefix. Otherwise `after`.
   */
  #endOfHiddenRange(prefix: string, after: string): string {
    if (!after.startsWith(prefix) || this.#visibility.under(after) !== "none") return after;
    let range = prefix;
    for (const character of after.slice(prefix.length)) {
      if (this.#visibility.under(range) === "none") break;
      range += character;
    }
    return range + LAST_CHARACTER;
  }

  #read<T>(query: Query<T>): Promise<T> {
    this.#roundTrips++;
    return this.#db.read(query);
  }
}

export function listVisibleObjects(
  db: Database,
  visibility: Visibility,
  request: ListRequest,
): Promise<ListPage<Version>> {
  return listVisibleKeys(db, visibility, request, (page) => objectPageQuery(visibility.bucket, page));
}

/** For any query that gives one item for each key. */
export function listVisibleKeys<Item extends { key: string }>(
  db: Database,
  visibility: Visibility,
  request: ListRequest,
  query: Source<Item>["query"],
): Promise<ListPage<Item>> {
  return new FilteredListing(db, visibility, { query, idOf: () => undefined }).page(request);
}

export function listVisibleVersions(
  db: Database,
  visibility: Visibility,
  request: ListRequest,
  afterVersionId?: string,
): Promise<ListPage<Version>> {
  return new FilteredListing<Version>(db, visibility, {
    query: (page, afterId) => versionPageQuery(visibility.bucket, page, afterId),
    idOf: ({ versionId }) => versionId,
  }).page(request, afterVersionId);
}

export function listVisibleUploads(
  db: Database,
  visibility: Visibility,
  request: ListRequest,
  afterUploadId?: string,
): Promise<ListPage<Upload>> {
  return new FilteredListing<Upload>(db, visibility, {
    query: (page, afterId) => uploadPageQuery(visibility.bucket, page, afterId),
    idOf: ({ id }) => id,
  }).page(request, afterUploadId);
}
