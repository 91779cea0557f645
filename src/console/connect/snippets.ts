// Settings for common clients, ready to paste.

export interface Connection {
  endpoint: string;
  bucket: string;
  accessKeyId: string;
  secretAccessKey: string;
}

export const CLIENTS = ["AWS CLI", "rclone", "boto3", "varve"] as const;
export type ClientName = (typeof CLIENTS)[number];

function environment({ endpoint, accessKeyId, secretAccessKey }: Connection): string {
  return `export AWS_ENDPOINT_URL=${endpoint}
export AWS_ACCESS_KEY_ID=${accessKeyId}
export AWS_SECRET_ACCESS_KEY=${secretAccessKey}
export AWS_DEFAULT_REGION=us-east-1`;
}

export const SNIPPETS: Record<ClientName, (connection: Connection) => string> = {
  "AWS CLI": (connection) => `${environment(connection)}

aws --endpoint-url "$AWS_ENDPOINT_URL" s3 cp app-1.0.zip s3://${connection.bucket}/`,

  rclone: ({
    endpoint,
    bucket,
    accessKeyId,
    secretAccessKey,
  }) => `rclone config create varve s3 provider=Other \\
  endpoint=${endpoint} \\
  access_key_id=${accessKeyId} \\
  secret_access_key=${secretAccessKey} \\
  upload_cutoff=64Mi chunk_size=16Mi no_check_bucket=true

rclone copy app-1.0.zip varve:${bucket}`,

  boto3: ({ endpoint, bucket, accessKeyId, secretAccessKey }) => `import boto3

s3 = boto3.client(
    "s3",
    endpoint_url="${endpoint}",
    aws_access_key_id="${accessKeyId}",
    aws_secret_access_key="${secretAccessKey}",
    region_name="us-east-1",
)
s3.upload_file("app-1.0.zip", "${bucket}", "app-1.0.zip")`,

  varve: (connection) => `${environment(connection)}

varve cp --wait app-1.0.zip s3://${connection.bucket}/`,
};
