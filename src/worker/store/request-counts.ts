// Counts requests for the metrics. No isolate sees them all, and a write for each would cost more than the request.
// So an isolate counts in memory, and adds its counts to one row of D1 once it has enough of them, at most every 20 s.
// That row only grows, and every scrape reads it. An isolate that dies loses what it has not added yet.

import { sleep } from "../../shared/retry.ts";
import { SECOND } from "../../shared/time.ts";
import { toHex } from "../core/bytes.ts";
import { type Database, firstRow, json, mapQuery, type Query, type Sql, sql } from "../core/database.ts";
import { randomBytes } from "../core/ids.ts";
import type { Runtime } from "../core/runtime.ts";

/** A request may work on for 30 s after its answer, and the write needs some of that. */
const INTERVAL_MS = 20 * SECOND;
/** Fewer requests than this wait in memory for a scrape. Otherwise sparse traffic would cost a write for each. */
const REQUESTS_PER_WRITE = 10;
/** The column `recent` holds the ids of about the last 200 additions, so that a repeated one is not counted twice. */
const RECENT_CHARACTERS = 2600;

/** `operation` and `code` come from Varve's own tables and never from a client, which bounds the labels. */
export interface Outcome {
  operation: string;
  status: number;
  code: string | null;
  receivedBytes: number;
  sentBytes: number;
}

export type Measure = "requests" | "errors" | "received" | "sent";

export interface RequestCount {
  measure: Measure;
  operation: string;
  /** The class of status for requests, and the code for errors. */
  detail: string;
  total: number;
}

interface Addition {
  id: string;
  counts: Record<string, number>;
}

const TOTALS: Query<RequestCount[]> = mapQuery(
  firstRow<{ counts: string }>(sql`SELECT counts FROM request_counts`),
  (row) =>
    Object.entries<number>(JSON.parse(row?.counts ?? "{}"))
      .sort(([a], [b]) => (a < b ? -1 : 1))
      .map(([name, total]) => {
        const [measure, operation = "", detail = ""] = name.split("|");
        return { measure: measure as Measure, operation, detail, total };
      }),
);

function addStep({ id, counts }: Addition): Sql {
  return sql`UPDATE request_counts SET recent = substr(${id} || ' ' || recent, 1, ${RECENT_CHARACTERS}),
      counts = json_patch(counts, (
        SELECT json_group_object(key, value + coalesce(counts ->> ('$."' || key || '"'), 0))
        FROM json_each(${json(counts)})))
    WHERE instr(recent, ${id}) = 0`;
}

export class RequestCounter {
  #tallies = new Map<string, Outcome & { requests: number }>();
  /** Sent, but not known to have arrived. It is sent again as it is, and new counts wait behind it. */
  #unconfirmed: Addition | null = null;
  #unsaved = 0;
  #plannedAt = 0;

  /** Without a runtime, as when D1 is out of reach at the start, the count waits for a later request. */
  count(outcome: Outcome, runtime: Runtime | undefined): void {
    const name = `${outcome.operation} ${outcome.status} ${outcome.code}`;
    const tally = this.#tallies.get(name);
    if (tally) {
      tally.requests++;
      tally.receivedBytes += outcome.receivedBytes;
      tally.sentBytes += outcome.sentBytes;
    } else this.#tallies.set(name, { ...outcome, requests: 1 });

    // Alerts depend on server errors, so one of those is enough to schedule a write.
    const isWorthWriting = ++this.#unsaved >= REQUESTS_PER_WRITE || outcome.status >= 500;
    if (!runtime || !isWorthWriting || this.#plannedAt > Date.now()) return;
    this.#plannedAt = Date.now() + INTERVAL_MS;
    runtime.defer(
      "save request counts",
      sleep(INTERVAL_MS).then(() => this.#save(runtime.db.unhooked())),
    );
  }

  /** The sum over all isolates, with this one's latest counts added first. If that fails, it is the sum so far. */
  async totals({ db }: Runtime): Promise<RequestCount[]> {
    await this.#save(db.unhooked()).catch(() => undefined);
    return db.read(TOTALS);
  }

  #takeCounts(): Addition | null {
    const counts: Addition["counts"] = {};
    const add = (amount: number, measure: Measure, ...labels: string[]): void => {
      const name = [measure, ...labels].join("|");
      if (amount > 0) counts[name] = (counts[name] ?? 0) + amount;
    };
    for (const { operation, status, code, requests, receivedBytes, sentBytes } of this.#tallies.values()) {
      add(requests, "requests", operation, `${Math.floor(status / 100)}xx`);
      if (code !== null) add(requests, "errors", operation, code);
      add(receivedBytes, "received", operation);
      add(sentBytes, "sent", operation);
    }
    const addition = this.#tallies.size > 0 ? { id: toHex(randomBytes(6)), counts } : null;
    this.#tallies.clear();
    this.#unsaved = 0;
    return addition;
  }

  async #save(db: Database): Promise<void> {
    if (this.#unconfirmed) await this.#send(db, this.#unconfirmed);
    const addition = this.#unconfirmed ? null : this.#takeCounts();
    if (addition) await this.#send(db, addition);
  }

  async #send(db: Database, addition: Addition): Promise<void> {
    this.#unconfirmed = addition;
    await db.write([addStep(addition)]);
    if (this.#unconfirmed === addition) this.#unconfirmed = null;
  }
}

/** The counter that all requests of this isolate share. */
export const requestCounter = new RequestCounter();
