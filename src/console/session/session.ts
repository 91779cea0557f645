import { createContext } from "preact";
import { useContext } from "preact/hooks";
import { isClientError, whoAmI } from "../../client/index.ts";
import type { WhoAmI } from "../../contract/access.ts";
import type { SignInOptions, SignInRequest } from "../../contract/sign-in.ts";
import { client, get, send } from "../lib/api.ts";
import { link } from "../lib/router.ts";
import { Store } from "../lib/store.ts";
import { unauthenticatedAnswers } from "../lib/transport.ts";

export interface Person extends WhoAmI {
  /** False where the deployment lets everyone in as root. */
  authenticated: boolean;
}

export type SessionState =
  | { state: "loading" }
  | { state: "failed"; error: unknown }
  | { state: "signed-out"; ended: boolean }
  | { state: "signed-in"; person: Person };

export const session = new Store<SessionState>({ state: "loading" });
export const PersonContext = createContext<Person | null>(null);

export function useSession(): Person {
  const person = useContext(PersonContext);
  if (!person) throw new Error("This part of the console needs a session.");
  return person;
}

export async function loadSession(): Promise<void> {
  const signedOut = { state: "signed-out", ended: false } as const;
  try {
    const [who, { authentication }] = await Promise.all([whoAmI(client), get<SignInOptions>(["sign-in"])]);
    session.set(
      who.kind === "anonymous"
        ? signedOut
        : { state: "signed-in", person: { ...who, authenticated: authentication } },
    );
  } catch (error) {
    session.set(isClientError(error, "Unauthenticated") ? signedOut : { state: "failed", error });
  }
}

export function startSession(): void {
  unauthenticatedAnswers.subscribe(() => {
    if (session.value.state === "signed-in") session.set({ state: "signed-out", ended: true });
  });
  void loadSession();
}

export async function signIn(credentials: SignInRequest): Promise<void> {
  await send("POST", ["sign-in"], credentials);
  await loadSession();
  if (session.value.state === "signed-out")
    throw new Error("The browser did not keep the session cookie. Allow cookies, and use HTTPS.");
}

export async function signOut(): Promise<void> {
  await send("POST", ["sign-out"]);
  // A fresh page leaves nothing of this person's in memory.
  location.assign(link([]));
}
