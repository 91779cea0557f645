/** The operational events that a webhook can ask for. */
export const ALERT_TITLES = {
  "damage.found": "Damage found",
  "index.halted": "The index is halted",
  "index.nearly_full": "The index is nearly full",
  "quota.nearly_full": "A quota is nearly used up",
  "target.failing": "A target is failing",
};

export type AlertType = keyof typeof ALERT_TITLES;

export const ALERTS = Object.keys(ALERT_TITLES) as AlertType[];
