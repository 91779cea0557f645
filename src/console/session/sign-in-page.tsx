import type { VNode } from "preact";
import { useState } from "preact/hooks";
import type { SignInOptions } from "../../contract/sign-in.ts";
import { get } from "../lib/api.ts";
import { useDraft } from "../lib/draft.ts";
import { useResource } from "../lib/resource.ts";
import { linkHere, navigate, usePlace } from "../lib/router.ts";
import { Brand, Strata } from "../shell/brand.tsx";
import { LinkButton } from "../ui/button.tsx";
import { Loaded, Notice } from "../ui/feedback.tsx";
import { TextField } from "../ui/fields.tsx";
import { Form } from "../ui/form.tsx";
import { Segments, useTitle } from "../ui/layout.tsx";
import { signIn } from "./session.ts";

const METHODS = [
  ["password", "Password"],
  ["key", "Access key"],
] as const;

function Credentials({ passwordSet }: { passwordSet: boolean }): VNode {
  const [method, setMethod] = useState<"password" | "key">(passwordSet ? "password" : "key");
  const [{ password, ...key }, bind] = useDraft({ password: "", access_key_id: "", secret_access_key: "" });

  function submit(): Promise<void> {
    navigate(linkHere({ error: null }), { replace: true });
    return signIn(method === "password" ? { password } : key);
  }

  return (
    <>
      {passwordSet && <Segments label="Sign in with" options={METHODS} value={method} onChange={setMethod} />}
      <Form key={method} action="Sign in" onSubmit={submit}>
        {method === "password" ? (
          <TextField
            label="Bootstrap password"
            type="password"
            autocomplete="current-password"
            required
            {...bind("password")}
          />
        ) : (
          <>
            <TextField label="Access key ID" autocomplete="username" required {...bind("access_key_id")} />
            <TextField
              label="Secret access key"
              type="password"
              autocomplete="current-password"
              required
              {...bind("secret_access_key")}
            />
          </>
        )}
      </Form>
    </>
  );
}

export function SignInPage({ ended }: { ended: boolean }): VNode {
  useTitle("Sign in");
  const options = useResource(() => get<SignInOptions>(["sign-in"]));
  const error = usePlace().query.get("error");
  const next = encodeURIComponent(linkHere({ error: null }));

  return (
    <main class="gate">
      <Strata />
      <div class="card">
        <Brand />
        <h1>Sign in</h1>
        {ended && <Notice>Your session has ended. Sign in to carry on.</Notice>}
        {error && (
          <Notice tone="bad" title="Signing in failed">
            {error}
          </Notice>
        )}
        <Loaded from={options}>
          {({ providers, password }) => (
            <>
              {providers.map(({ id, name, start_url }) => (
                <LinkButton key={id} href={`${start_url}?next=${next}`}>
                  Continue with {name}
                </LinkButton>
              ))}
              {providers.length > 0 && <p class="divider">or</p>}
              <Credentials passwordSet={password} />
            </>
          )}
        </Loaded>
      </div>
    </main>
  );
}
