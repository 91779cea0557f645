// Webhooks. Messages go one at a time and in order, so a failure puts the whole target off. A message that the
// target will never take must not hold up the rest, though: once a later one gets through, it is set aside.

import type { NotificationRule } from "../../../contract/notifications.ts";
import type { WebhookSettings } from "../../../contract/targets.ts";
import { DAY, HOUR, isoTime, SECOND } from "../../../shared/time.ts";
import { firstRow, type Step, sql } from "../../core/database.ts";
import { newId } from "../../core/ids.ts";
import {
  countQuery,
  type Delivery,
  dueDeliveriesQuery,
  leastTriedQuery,
  noteAttempt,
  olderThan,
  queueMessages,
  removeDeliveries,
  waitingMessages,
} from "../../store/targets/deliveries.ts";
import { noteError } from "../../store/targets/feeds.ts";
import type { Target } from "../../store/targets/records.ts";
import type { Entry, Kind, Turn } from "./kind.ts";
import { recordsOf } from "./object-events.ts";
import { post } from "./post.ts";
import { slackMessage } from "./slack.ts";

type WebhookTurn = Turn<WebhookSettings>;

/** Counted from the event. */
const GIVE_UP_MS = 3 * DAY;
/** So many are sent between two saves, and may be sent again after a crash. */
const PAGE = 25;
/**
 * After so many failures of one message, a later one is tried. A target may come back during a slow failure, and would
 * then get them out of order, so that waits until the pauses are long.
 */
const SUSPECT_AFTER = { quick: 3, slow: 9 };

const GAP = "Events may have been missed: the index was recovered, or a part of the journal is gone.";

function take({ id }: Target<WebhookSettings>, entries: Entry<NotificationRule>[]): Step[] {
  const messages = entries.flatMap((entry) => {
    if (entry.type !== "version") return [];
    const records = recordsOf(entry);
    return records
      ? [{ place: entry.place, happenedAt: entry.change.at, body: JSON.stringify(records) }]
      : [];
  });
  const hasGap = entries.some((entry) => entry.type === "gap" && entry.buckets.length > 0);
  return [...queueMessages(id, messages), ...(hasGap ? [noteError(id, GAP)] : [])];
}

async function dropExpired(turn: WebhookTurn): Promise<void> {
  const expired = olderThan(turn.target.id, Date.now() - GIVE_UP_MS);
  const dropped = await turn.runtime.db.read(countQuery(expired));
  if (dropped > 0) await turn.save([sql`DELETE ${expired}`], { dropped });
}

/** Sets a refused message aside if the fault is its own, and otherwise throws the refusal. */
async function afterRefusal(turn: WebhookTurn, delivery: Delivery, refusal: Error): Promise<void> {
  const { runtime, target, secret } = turn;
  const setAside = noteAttempt(
    target.id,
    delivery,
    Date.now() + Math.min(SECOND * 2 ** delivery.attempts, HOUR),
  );
  if (delivery.asideUntil > 0) return turn.save([setAside], { error: refusal.message });

  const isSuspect = delivery.attempts + 1 >= SUSPECT_AFTER[turn.isSpent() ? "slow" : "quick"];
  const later = isSuspect ? await runtime.db.read(leastTriedQuery(target.id, delivery.place)) : null;
  if (later && (await post(target, secret, later)) === null) {
    return turn.save([setAside, removeDeliveries(target.id, [later])], {
      succeeded: true,
      error: refusal.message,
    });
  }
  await turn.save([delivery, later].flatMap((tried) => (tried ? noteAttempt(target.id, tried) : [])));
  throw refusal;
}

async function sendPage(turn: WebhookTurn, page: readonly Delivery[]): Promise<void> {
  const { target, secret } = turn;
  const sent: Delivery[] = [];
  let refused: [Delivery, Error] | undefined;
  for (const delivery of page) {
    const refusal = await post(target, secret, delivery);
    if (refusal) refused = [delivery, refusal];
    else sent.push(delivery);
    if (refusal || turn.isSpent()) break;
  }
  if (sent.length > 0) await turn.save([removeDeliveries(target.id, sent)], { succeeded: true });
  if (refused) await afterRefusal(turn, ...refused);
}

async function work(turn: WebhookTurn): Promise<number | null> {
  const { runtime, target } = turn;
  await dropExpired(turn);
  while (!turn.isSpent()) {
    const page = await runtime.db.read(dueDeliveriesQuery(target.id, PAGE));
    if (page.length === 0) break;
    await sendPage(turn, page);
  }
  const next = await runtime.db.read(
    firstRow<{ at: number | null }>(
      sql`SELECT min(aside_until) AS at FROM deliveries WHERE target_id = ${target.id}`,
    ),
  );
  return typeof next?.at === "number" ? Math.max(next.at, Date.now()) : null;
}

export const webhook: Kind<WebhookSettings, NotificationRule> = {
  leaseMs: 30 * SECOND,
  isBrief: true,
  rulesOf: ({ notifications = [] }) => notifications,
  take,
  waiting: waitingMessages,
  work,
  async test(_, target, secret): Promise<void> {
    const document =
      target.settings.format === "slack"
        ? slackMessage("Test", `The target ${target.name} works.`)
        : { Service: "Varve", Event: "s3:TestEvent", Time: isoTime(Date.now()) };
    const refusal = await post(target, secret, { place: newId(), body: JSON.stringify(document) });
    if (refusal) throw refusal;
  },
};
