/** Follows `next` from page to page. */
export async function* allPages<Page extends { next: unknown }>(
  fetchPage: (cursor?: Page["next"]) => Promise<Page>,
): AsyncGenerator<Page> {
  let cursor: Page["next"] | undefined;
  do {
    const page = await fetchPage(cursor);
    yield page;
    cursor = page.next;
  } while (cursor);
}
