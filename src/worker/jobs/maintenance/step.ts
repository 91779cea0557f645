/** What one step of a maintenance round did. */
export interface Progress {
  counts: Record<string, number>;
  /** The step stopped at its bound, and another round would get further. */
  backlog?: boolean;
}

export interface RoundOptions {
  /**
   * The cron gets 30 s of CPU, and the queue five minutes. A brief round leaves the steps that read objects
   * to the next, since one large blob could get it killed again and again.
   */
  brief?: boolean;
}
