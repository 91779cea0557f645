// Webhooks. Messages go one at a time and in order, so a failure makes the whole target back off. But one message
// that the target will never accept must not block the rest. So after a few failures a later message is tried, and
// if that gets through, the failing one is set aside and retried on its own.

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
import type { Entry, Kind, TargetRun } from "./kind.ts";
import { recordsOf } from "./object-events.ts";
import { post } from "./post.ts";
import { slackMessage } from "./slack.ts";

type WebhookRun = TargetRun<WebhookSettings>;

/** Counted from the event. */
const GIVE_UP_MS = 3 * DAY;
/** So many are sent between two saves, and may be sent again after a crash. */
const PAGE = 25;
/**
 * After this many failures of one message, a later one is tried. If the failure was slow, the target may have come
 * back during it, and would get the messages out of order. So slow failures need more attempts.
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

async function dropExpired(run: WebhookRun): Promise<void> {
  const expired = olderThan(run.target.id, Date.now() - GIVE_UP_MS);
  const dropped = await run.runtime.db.read(countQuery(expired));
  if (dropped > 0) await run.save([sql`DELETE ${expired}`], { dropped });
}

/** Sets a refused message aside if a later one gets through, and otherwise throws the refusal. */
async function afterRefusal(run: WebhookRun, delivery: Delivery, refusal: Error): Promise<void> {
  const { runtime, target, secret } = run;
  const setAside = noteAttempt(
    target.id,
    delivery,
    Date.now() + Math.min(SECOND * 2 ** delivery.attempts, HOUR),
  );
  if (delivery.asideUntil > 0) return run.save([setAside], { error: refusal.message });

  const isSuspect = delivery.attempts + 1 >= SUSPECT_AFTER[run.isSpent() ? "slow" : "quick"];
  const later = isSuspect ? await runtime.db.read(leastTriedQuery(target.id, delivery.place)) : null;
  if (later && (await post(target, secret, later)) === null) {
    return run.save([setAside, removeDeliveries(target.id, [later])], {
      succeeded: true,
      error: refusal.message,
    });
  }
  await run.save([delivery, later].flatMap((tried) => (tried ? noteAttempt(target.id, tried) : [])));
  throw refusal;
}

async function sendPage(run: WebhookRun, page: readonly Delivery[]): Promise<void> {
  const { target, secret } = run;
  const sent: Delivery[] = [];
  let refused: [Delivery, Error] | undefined;
  for (const delivery of page) {
    const refusal = await post(target, secret, delivery);
    if (refusal) refused = [delivery, refusal];
    else sent.push(delivery);
    if (refusal || run.isSpent()) break;
  }
  if (sent.length > 0) await run.save([removeDeliveries(target.id, sent)], { succeeded: true });
  if (refused) await afterRefusal(run, ...refused);
}

async function work(run: WebhookRun): Promise<number | null> {
  const { runtime, target } = run;
  await dropExpired(run);
  while (!run.isSpent()) {
    const page = await runtime.db.read(dueDeliveriesQuery(target.id, PAGE));
    if (page.length === 0) break;
    await sendPage(run, page);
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
