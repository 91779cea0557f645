// Sends operational alerts to webhooks. Each round lists the conditions that hold now, and `feeds.alerted`
// remembers which of them a target has been told of. Nothing here writes to a journaled table, so it works while
// the index is halted.

import { ALERT_TITLES } from "../../../contract/alerts.ts";
import type { WebhookSettings } from "../../../contract/targets.ts";
import { hasCode, VarveError } from "../../../shared/errors.ts";
import { isoTime } from "../../../shared/time.ts";
import { combine, guard, rows, sql } from "../../core/database.ts";
import { newId } from "../../core/ids.ts";
import type { Runtime } from "../../core/runtime.ts";
import { type Message, queueMessages } from "../../store/targets/deliveries.ts";
import { dueFeedsQuery, wakeTargets } from "../../store/targets/feeds.ts";
import type { Progress } from "../maintenance/step.ts";
import { type Condition, findConditions } from "./conditions.ts";
import { slackMessage } from "./slack.ts";

interface Listener {
  id: string;
  name: string;
  settings: string;
  /** JSON: the level of each condition that it knows of. */
  alerted: string;
}

const LISTENERS = rows<Listener>(sql`
  SELECT id, name, settings, alerted FROM targets JOIN feeds ON target_id = id
  WHERE json_array_length(settings, '$.alerts') > 0`);

function messageFor({ format }: WebhookSettings, { type, message, data }: Condition): Message {
  const happenedAt = Date.now();
  const document =
    format === "slack"
      ? slackMessage(ALERT_TITLES[type], message)
      : { type, timestamp: isoTime(happenedAt), data: { message, ...data } };
  // "!" sorts before every place in the journal, so an alert goes ahead of a backlog.
  return { place: `!${newId()}`, happenedAt, body: JSON.stringify(document) };
}

/** Gives the number of alerts that were queued. */
async function queueAlerts(
  { db }: Runtime,
  listener: Listener,
  conditions: readonly Condition[],
): Promise<number> {
  const { id, name, alerted } = listener;
  const settings: WebhookSettings = JSON.parse(listener.settings);
  const known: Record<string, number> = JSON.parse(alerted);
  const keyOf = ({ type, subject }: Condition): string => `${type} ${subject}`;
  const wanted = conditions.filter(
    (one) =>
      settings.alerts.includes(one.type) &&
      keyOf(one) !== `target.failing ${name}` &&
      (!one.isNearThreshold || keyOf(one) in known),
  );
  const levels = JSON.stringify(Object.fromEntries(wanted.map((one) => [keyOf(one), one.level])));
  if (levels === alerted) return 0;

  const news = wanted.filter((one) => one.level > (known[keyOf(one)] ?? 0));
  const steps = [
    guard(
      sql`(SELECT alerted FROM feeds WHERE target_id = ${id}) = ${alerted}`,
      () => new VarveError("OperationAborted", "Another round has told this target."),
    ),
    ...queueMessages(
      id,
      news.map((one) => messageFor(settings, one)),
    ),
    sql`UPDATE feeds SET alerted = ${levels}, due_at = iif(${news.length > 0}, 0, due_at) WHERE target_id = ${id}`,
  ];
  try {
    await db.write(steps);
    return news.length;
  } catch (error) {
    if (hasCode(error, "OperationAborted")) return 0;
    throw error;
  }
}

/** Queues alerts, and wakes every feed that is due and not running. Without targets it costs one empty read. */
export async function alertAndWakeTargets(runtime: Runtime): Promise<Progress> {
  const { db } = runtime;
  const { listeners, due } = await db.read(combine({ listeners: LISTENERS, due: dueFeedsQuery() }));
  const conditions = listeners.length > 0 ? await findConditions(runtime) : null;
  let alerts = 0;
  if (conditions)
    for (const listener of listeners) alerts += await queueAlerts(runtime, listener, conditions);
  const woken = alerts > 0 ? await db.read(dueFeedsQuery()) : due;
  await wakeTargets(runtime, woken);
  return { counts: { alerts, woken_targets: woken.length } };
}
