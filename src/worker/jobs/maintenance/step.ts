/** What one step of a maintenance round did. */
export interface Progress {
  counts: Record<string, number>;
  /** The step stopped at its bound, and another round would get further. */
  backlog?: boolean;
}

export interface RoundOptions {
  /**
   * Set for the cron, which gets 30 s of CPU where the queue gets five minutes. A brief round skips the steps that
   * read objects, and leaves them to a queued round. One large blob could otherwise get every round killed.
   */
  brief?: boolean;
}
