import type { VNode } from "preact";
import { useState } from "preact/hooks";
import { Segments } from "../ui/layout.tsx";
import { CodeBlock } from "../ui/values.tsx";
import { CLIENTS, type ClientName, type Connection, SNIPPETS } from "./snippets.ts";

export function ClientSettings({
  bucket = "YOUR_BUCKET",
  accessKeyId = "YOUR_ACCESS_KEY_ID",
  secretAccessKey = "YOUR_SECRET_ACCESS_KEY",
}: Partial<Omit<Connection, "endpoint">>): VNode {
  const [name, setName] = useState<ClientName>("AWS CLI");
  const text = SNIPPETS[name]({ endpoint: location.origin, bucket, accessKeyId, secretAccessKey });
  return (
    <div class="stack">
      <div class="row">
        <Segments
          label="Client"
          options={CLIENTS.map((client) => [client, client])}
          value={name}
          onChange={setName}
        />
      </div>
      <CodeBlock text={text} what={`${name} settings`} />
    </div>
  );
}
