/**
 * The cron expression that a local server fires once at its start. Its queue is in memory and was lost with the
 * last run, so the Worker then wakes the targets' feeds again.
 */
export const STARTUP_CRON = "@reboot";
