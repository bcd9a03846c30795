// The public API, called with the session cookie.

// A proxy may serve us under a path.
const ROOT = new URL("../..", import.meta.url).pathname.slice(0, -1);

export const session = { csrf_token: "", is_admin: false, scopes: [], organizationId: null };
export const canWrite = () => session.scopes.includes("write");

export class ApiError extends Error {
  constructor(status, { message, hint }) {
    super([message, hint].filter(Boolean).join(" "));
    this.status = status;
  }
}

/** Paths without a leading slash are under /v1/webhooks. */
export function address(path, query = {}) {
  const given = Object.entries(query).filter(([, value]) => value);
  const search = given.length ? `?${new URLSearchParams(given)}` : "";
  return ROOT + (path.startsWith("/") ? path : `/v1/webhooks/${path}`) + search;
}

export async function request(method, path, { query, body, headers } = {}) {
  let response;
  try {
    response = await fetch(address(path, query), {
      method,
      body: body && JSON.stringify(body),
      headers: {
        "X-CSRF-Token": session.csrf_token,
        ...(session.organizationId && { "X-Organization-Id": session.organizationId }),
        ...headers,
      },
    });
  } catch {
    throw new ApiError(0, { message: "Steadyhook is not answering." });
  }
  if (response.ok) return response;
  if (response.status === 401 && session.csrf_token) dispatchEvent(new Event("signed-out"));
  const envelope = await response.json().catch(() => ({}));
  throw new ApiError(response.status, envelope.error ?? { message: `HTTP ${response.status}.` });
}

export const page = async (path, query) => (await request("GET", path, { query })).json();
export const get = async (path, query) => (await page(path, query)).data;
export const send = async (method, path, body) => (await (await request(method, path, { body })).json()).data;

export async function getAll(path) {
  const items = [];
  let cursor;
  do {
    const { data, pagination } = await page(path, { limit: 100, starting_after: cursor });
    items.push(...data);
    cursor = pagination.next_cursor;
  } while (cursor);
  return items;
}

export async function endpointsById() {
  return new Map((await getAll("endpoints")).map((endpoint) => [endpoint.id, endpoint]));
}
