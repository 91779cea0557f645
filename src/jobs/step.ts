/** What one step of a maintenance round did. */
export interface Progress {
  counts: Record<string, number>;
  /** The step stopped at its bound, and another round would get further. */
  backlog?: boolean;
}
