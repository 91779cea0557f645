// The one error type. Its code decides the HTTP status; codes are AWS's wherever AWS has one.

const STATUS_BY_CODE = {
  AccessControlListNotSupported: 400,
  AuthorizationHeaderMalformed: 400,
  AuthorizationQueryParametersError: 400,
  BadDigest: 400,
  BadRequest: 400,
  EntityTooLarge: 400,
  EntityTooSmall: 400,
  ExpiredToken: 400,
  ExpiredTokenException: 400,
  IDPCommunicationError: 400,
  IllegalVersioningConfigurationException: 400,
  IncompleteBody: 400,
  IncorrectNumberOfFilesInPostRequest: 400,
  InvalidAction: 400,
  InvalidArgument: 400,
  InvalidBucketAclWithObjectOwnership: 400,
  InvalidBucketName: 400,
  InvalidDigest: 400,
  InvalidIdentityToken: 400,
  InvalidPart: 400,
  InvalidPartOrder: 400,
  InvalidPolicyDocument: 400,
  InvalidRequest: 400,
  InvalidRetentionPeriod: 400,
  InvalidStorageClass: 400,
  InvalidTag: 400,
  InvalidToken: 400,
  InvalidURI: 400,
  KeyTooLongError: 400,
  MalformedACLError: 400,
  MalformedJSON: 400,
  MalformedPOSTRequest: 400,
  MalformedPolicy: 400,
  MalformedTrailerError: 400,
  MalformedXML: 400,
  MaxMessageLengthExceeded: 400,
  MaxPostPreDataLengthExceededError: 400,
  MetadataTooLarge: 400,
  PackedPolicyTooLarge: 400,
  TooManyBuckets: 400,
  XAmzContentSHA256Mismatch: 400,

  Unauthenticated: 401,

  AccessDenied: 403,
  AccessForbidden: 403,
  InvalidAccessKeyId: 403,
  MissingAuthenticationToken: 403,
  QuotaExceeded: 403,
  RequestTimeTooSkewed: 403,
  SignatureDoesNotMatch: 403,

  NoSuchBucket: 404,
  NoSuchBucketPolicy: 404,
  NoSuchCORSConfiguration: 404,
  NoSuchEntity: 404,
  NoSuchKey: 404,
  NoSuchLifecycleConfiguration: 404,
  NoSuchObjectLockConfiguration: 404,
  NoSuchPublicAccessBlockConfiguration: 404,
  NoSuchTagSet: 404,
  NoSuchUpload: 404,
  NoSuchVersion: 404,
  NoSuchWebsiteConfiguration: 404,
  NotFound: 404,
  ObjectLockConfigurationNotFoundError: 404,
  OwnershipControlsNotFoundError: 404,
  ReplicationConfigurationNotFoundError: 404,
  ServerSideEncryptionConfigurationNotFoundError: 404,

  MethodNotAllowed: 405,

  BucketAlreadyExists: 409,
  BucketAlreadyOwnedByYou: 409,
  BucketNotEmpty: 409,
  ConditionalRequestConflict: 409,
  EntityAlreadyExists: 409,
  InvalidBucketState: 409,
  OperationAborted: 409,

  PreconditionFailed: 412,

  InvalidPartNumber: 416,
  InvalidRange: 416,

  TooManyFailedAttempts: 429,

  DataDamaged: 500,
  EncryptionKeyUnavailable: 500,
  InternalError: 500,

  NotImplemented: 501,

  InvalidConfiguration: 503,
  ServiceUnavailable: 503,
  SlowDown: 503,
} as const;

export type ErrorCode = keyof typeof STATUS_BY_CODE;

export interface ErrorExtras {
  cause?: unknown;
  /** Further elements of the error document, such as `Key` or `Condition`. */
  details?: Record<string, string>;
  /** Response headers that belong to the error, such as `x-amz-delete-marker`. */
  headers?: Record<string, string>;
}

export class VarveError extends Error {
  override readonly name = "VarveError";
  readonly code: ErrorCode;
  readonly status: number;
  readonly details: Record<string, string>;
  readonly headers: Record<string, string>;

  constructor(code: ErrorCode, message: string, extras: ErrorExtras = {}) {
    super(message, { cause: extras.cause });
    this.code = code;
    this.status = STATUS_BY_CODE[code];
    this.details = extras.details ?? {};
    this.headers = extras.headers ?? {};
  }
}

export function hasCode(error: unknown, ...codes: ErrorCode[]): error is VarveError {
  return error instanceof VarveError && codes.includes(error.code);
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}

/**
 * Any failure as an error for the client. An unexpected one becomes `InternalError`, and its text is only logged.
 */
export function toVarveError(error: unknown): VarveError {
  if (error instanceof VarveError) return error;
  return new VarveError("InternalError", "We encountered an internal error. Please try again.", {
    cause: error,
  });
}
