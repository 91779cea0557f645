// Every action that can be allowed or denied. A verb, such as `read`, stands for several actions in a rule.

export const VERBS = ["read", "write", "delete", "list", "admin"] as const;
export type Verb = (typeof VERBS)[number];

/** What an action applies to. `keys` is for listings, which show only the keys on which the action is allowed. */
export type Level = "deployment" | "bucket" | "keys" | "object";

/** Each action's verb and level. */
export const ACTIONS = {
  "s3:GetObject": ["read", "object"],
  "s3:GetObjectAcl": ["read", "object"],
  "s3:GetObjectAttributes": ["read", "object"],
  "s3:GetObjectLegalHold": ["read", "object"],
  "s3:GetObjectRetention": ["read", "object"],
  "s3:GetObjectTagging": ["read", "object"],
  "s3:GetObjectVersion": ["read", "object"],
  "s3:GetObjectVersionAcl": ["read", "object"],
  "s3:GetObjectVersionAttributes": ["read", "object"],
  "s3:GetObjectVersionTagging": ["read", "object"],

  "s3:AbortMultipartUpload": ["write", "object"],
  "s3:DeleteObjectTagging": ["write", "object"],
  "s3:DeleteObjectVersionTagging": ["write", "object"],
  "s3:ListMultipartUploadParts": ["write", "object"],
  "s3:PutObject": ["write", "object"],
  "s3:PutObjectRetention": ["write", "object"],
  "s3:PutObjectTagging": ["write", "object"],
  "s3:PutObjectVersionTagging": ["write", "object"],

  "s3:DeleteObject": ["delete", "object"],
  "s3:DeleteObjectVersion": ["delete", "object"],

  "s3:ListAllMyBuckets": ["list", "deployment"],
  "s3:ListBucket": ["list", "keys"],
  "s3:ListBucketMultipartUploads": ["list", "keys"],
  "s3:ListBucketVersions": ["list", "keys"],

  // These have no verb. Clients call them before other work, so any grant in the bucket allows them.
  "s3:GetBucketLocation": [null, "bucket"],
  "s3:GetBucketVersioning": [null, "bucket"],
  "s3:HeadBucket": [null, "bucket"],

  "s3:BypassGovernanceRetention": ["admin", "object"],
  "s3:PutObjectAcl": ["admin", "object"],
  "s3:PutObjectLegalHold": ["admin", "object"],
  "s3:PutObjectVersionAcl": ["admin", "object"],
  "s3:CreateBucket": ["admin", "bucket"],
  "s3:DeleteBucket": ["admin", "bucket"],
  "s3:DeleteBucketPolicy": ["admin", "bucket"],
  "s3:GetAccelerateConfiguration": ["admin", "bucket"],
  "s3:GetBucketAcl": ["admin", "bucket"],
  "s3:GetBucketCORS": ["admin", "bucket"],
  "s3:GetBucketLogging": ["admin", "bucket"],
  "s3:GetBucketNotification": ["admin", "bucket"],
  "s3:GetBucketObjectLockConfiguration": ["admin", "bucket"],
  "s3:GetBucketOwnershipControls": ["admin", "bucket"],
  "s3:GetBucketPolicy": ["admin", "bucket"],
  "s3:GetBucketPolicyStatus": ["admin", "bucket"],
  "s3:GetBucketPublicAccessBlock": ["admin", "bucket"],
  "s3:GetBucketRequestPayment": ["admin", "bucket"],
  "s3:GetBucketTagging": ["admin", "bucket"],
  "s3:GetBucketWebsite": ["admin", "bucket"],
  "s3:GetEncryptionConfiguration": ["admin", "bucket"],
  "s3:GetLifecycleConfiguration": ["admin", "bucket"],
  "s3:GetReplicationConfiguration": ["admin", "bucket"],
  "s3:ListTagsForResource": ["admin", "bucket"],
  "s3:PutBucketAcl": ["admin", "bucket"],
  "s3:PutBucketCORS": ["admin", "bucket"],
  "s3:PutBucketNotification": ["admin", "bucket"],
  "s3:PutBucketObjectLockConfiguration": ["admin", "bucket"],
  "s3:PutBucketOwnershipControls": ["admin", "bucket"],
  "s3:PutBucketPolicy": ["admin", "bucket"],
  "s3:PutBucketPublicAccessBlock": ["admin", "bucket"],
  "s3:PutBucketTagging": ["admin", "bucket"],
  "s3:PutBucketVersioning": ["admin", "bucket"],
  "s3:PutEncryptionConfiguration": ["admin", "bucket"],
  "s3:PutLifecycleConfiguration": ["admin", "bucket"],
  "s3:PutReplicationConfiguration": ["admin", "bucket"],
  "s3:ReplicateDelete": ["admin", "object"],
  "s3:ReplicateObject": ["admin", "object"],
  "s3:TagResource": ["admin", "bucket"],
  "s3:UntagResource": ["admin", "bucket"],
  "varve:ChangeOwner": ["admin", "bucket"],
  "varve:ConfigureBucket": ["admin", "bucket"],

  "varve:Admin": ["admin", "deployment"],
  "varve:ManageOwnKeys": ["admin", "deployment"],
  "varve:ReadMetrics": ["admin", "deployment"],
} as const satisfies Record<string, readonly [Verb | null, Level]>;

export type Action = keyof typeof ACTIONS;

export const ACTION_NAMES = Object.keys(ACTIONS) as Action[];
