export interface ErrorFacts {
  status?: number;
  requestId?: string | undefined;
  cause?: unknown;
}

/**
 * Every failure of the client but an abort. `code` is the server's, such as `NoSuchKey`, or one of the
 * client's own: `NetworkError`, `InvalidArgument`, `InvalidResponse`, `IncompleteBody`, `Timeout`.
 */
export class VarveClientError extends Error {
  override readonly name = "VarveClientError";
  readonly code: string;
  /** The HTTP status, or 0 when the failure is not the server's answer. */
  readonly status: number;
  readonly requestId: string | undefined;

  constructor(code: string, message: string, facts: ErrorFacts = {}) {
    super(message, { cause: facts.cause });
    this.code = code;
    this.status = facts.status ?? 0;
    this.requestId = facts.requestId;
  }
}

export function isClientError(error: unknown, ...codes: string[]): error is VarveClientError {
  return error instanceof VarveClientError && (codes.length === 0 || codes.includes(error.code));
}

/** `fetch` says only "fetch failed" and keeps the reason in `cause`. */
export function networkError(endpoint: string, cause: unknown): VarveClientError {
  const root = cause instanceof Error && cause.cause instanceof Error ? cause.cause : cause;
  const reason = root instanceof Error ? root.message || root.name : String(root);
  return new VarveClientError("NetworkError", `The connection to ${endpoint} failed: ${reason}`, { cause });
}
