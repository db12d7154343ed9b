/** A key of another type would fail every command on it, so it is dropped, and counted in `junk`. */
const PRELUDE = `
local clock = redis.call('TIME')
local now = clock[1] * 1000 + clock[2] / 1000
local junk = 0
local function drop(key)
  junk = junk + redis.call('DEL', key)
end
local function expect(key, kind)
  if redis.call('TYPE', key).ok ~= kind then drop(key) end
end
local function finite(text)
  local number = tonumber(text)
  if number and math.abs(number) < 2 ^ 53 then return number end
end
local function whole(number)
  return string.format('%.0f', math.ceil(number))
end
`;

/** KEYS: the bucket. ARGV: limit, per. Tokens below zero are turns that were given out in advance. */
const BUCKET = `${PRELUDE}
local limit, per = tonumber(ARGV[1]), tonumber(ARGV[2])
local interval = per / limit
expect(KEYS[1], 'hash')
local stored = redis.call('HMGET', KEYS[1], 'tokens', 'at')
local tokens, at = finite(stored[1]), finite(stored[2])
if tokens and at then
  tokens = math.min(tokens + math.max(now - at, 0) / interval, limit)
else
  drop(KEYS[1])
  tokens = limit
end
local function waitFor(count)
  return count - tokens > 1e-9 and (count - tokens) * interval or 0
end
local function save()
  redis.call('HSET', KEYS[1], 'tokens', string.format('%.17g', tokens), 'at', string.format('%.3f', now))
  -- A full bucket is the same as none.
  redis.call('PEXPIRE', KEYS[1], whole(math.min(waitFor(limit) + 1, 2 ^ 53)))
end
`;

/**
 * ARGV[3]: the longest wait, or -1 for any. Replies with taken, junk, wait, the next wait, the turn's time, and the
 * wait for a full bucket.
 */
const TAKE = `${BUCKET}
local wait, maxWait = waitFor(1), tonumber(ARGV[3])
local taken = maxWait < 0 or wait <= maxWait
if taken then tokens = tokens - 1 end
-- Were the clock set back, a bucket that is not saved would earn nothing until it had caught up.
if taken or (at and at > now) then save() end
local due = string.format('%.3f', now + wait)
return { taken and 1 or 0, junk, tostring(wait), tostring(waitFor(1)), due, tostring(waitFor(limit)) }
`;

/** ARGV[3]: the turn's time. If later turns were given out, a newcomer would get the last of them a second time. */
const GIVE_BACK = `${BUCKET}
if tokens >= 0 or now + waitFor(0) < tonumber(ARGV[3]) + interval / 2 then
  tokens = math.min(tokens + 1, limit)
  save()
end
`;

/**
 * KEYS: the order, the open circuits. ARGV: channel, maxKeys, the order's lifetime, '1' to read the open circuits,
 * and for each change its type, time, key, end and message. Only what is news gets stored and published.
 * Replies with the time, junk, the order's type and time, and the open circuits.
 */
const EXCHANGE = `${PRELUDE}
expect(KEYS[1], 'hash')
expect(KEYS[2], 'zset')
local stored = redis.call('HMGET', KEYS[1], 'type', 'at')
local order, orderedAt = stored[1], finite(stored[2])
if not orderedAt or (order ~= 'hold' and order ~= 'reset') then
  drop(KEYS[1])
  order, orderedAt = '', 0
end
redis.call('ZREMRANGEBYSCORE', KEYS[2], '-inf', whole(now))
for i = 5, #ARGV, 5 do
  local kind, at, key, ends = ARGV[i], tonumber(ARGV[i + 1]), ARGV[i + 2], tonumber(ARGV[i + 3])
  local news = at > orderedAt
  if kind == 'open' then
    news = news and ends > math.max(now, tonumber(redis.call('ZSCORE', KEYS[2], key)) or 0)
    if news then redis.call('ZADD', KEYS[2], ARGV[i + 3], key) end
  elseif kind == 'close' then
    news = news and not redis.call('ZSCORE', KEYS[2], key)
  elseif news then
    order, orderedAt = kind, at
    redis.call('HSET', KEYS[1], 'type', kind, 'at', ARGV[i + 1])
    redis.call('DEL', KEYS[2])
  end
  if news then redis.call('PUBLISH', ARGV[1], ARGV[i + 4]) end
end
-- One more than maxKeys, for the circuit that has no key.
redis.call('ZREMRANGEBYRANK', KEYS[2], 0, whole(-ARGV[2] - 2))
local last = finite(redis.call('ZRANGE', KEYS[2], -1, -1, 'WITHSCORES')[2])
if last then redis.call('PEXPIREAT', KEYS[2], whole(last)) else drop(KEYS[2]) end
redis.call('PEXPIRE', KEYS[1], ARGV[3])
local open = ARGV[4] == '1' and redis.call('ZRANGE', KEYS[2], 0, -1, 'WITHSCORES') or {}
return { string.format('%.3f', now), junk, order, whole(orderedAt), open }
`;

export const SCRIPTS = {
  timeboxTake: { lua: TAKE, numberOfKeys: 1 },
  timeboxGiveBack: { lua: GIVE_BACK, numberOfKeys: 1 },
  timeboxExchange: { lua: EXCHANGE, numberOfKeys: 2 },
};

export interface Replies {
  timeboxTake: [taken: number, junk: number, wait: string, nextWait: string, due: string, fullIn: string];
  timeboxGiveBack: null;
  timeboxExchange: [time: string, junk: number, order: 'hold' | 'reset' | '', at: string, open: string[]];
}
