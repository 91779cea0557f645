"""Runs one step with boto3's defaults: ENDPOINT BUCKET upload|download|presign|round-trip [KEY]."""

import pathlib
import sys

import boto3

endpoint, bucket, step, *keys = sys.argv[1:]
s3 = boto3.client("s3", endpoint_url=endpoint, region_name="us-east-1")

if step == "upload":
    for file in sorted(pathlib.Path("source").rglob("*")):
        if file.is_file():
            key = file.relative_to("source").as_posix()
            s3.upload_file(str(file), bucket, key, ExtraArgs={"Metadata": {"built-by": "ci"}})
elif step == "download":
    pages = s3.get_paginator("list_objects_v2").paginate(Bucket=bucket, PaginationConfig={"PageSize": 2})
    for key in pages.search("Contents[].Key"):
        file = pathlib.Path("restored", key)
        file.parent.mkdir(parents=True, exist_ok=True)
        s3.download_file(bucket, key, str(file))
        print(s3.head_object(Bucket=bucket, Key=key)["Metadata"]["built-by"])
elif step == "presign":
    print(s3.generate_presigned_url("get_object", Params={"Bucket": bucket, "Key": keys[0]}))
elif step == "round-trip":
    key, copy = keys[0], keys[0] + " copy"
    s3.upload_file("source/v1/app.bin", bucket, key)
    s3.copy({"Bucket": bucket, "Key": key}, bucket, copy)
    listed = [{"Key": entry["Key"]} for entry in s3.list_objects_v2(Bucket=bucket, Prefix=key)["Contents"]]
    assert listed == [{"Key": key}, {"Key": copy}], listed
    assert len(s3.delete_objects(Bucket=bucket, Delete={"Objects": listed})["Deleted"]) == 2
    try:
        s3.get_object(Bucket=bucket, Key=key)
    except s3.exceptions.NoSuchKey:
        print("gone")
else:
    sys.exit(f"Unknown step {step}")
