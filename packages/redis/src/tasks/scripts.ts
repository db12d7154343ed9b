const NOW = `
local time = redis.call('TIME')
local now = time[1] * 1000 + math.floor(time[2] / 1000)
`;

/**
 * The index holds each task that may still need its handler, scored by the time from which it does. It follows from
 * the records alone, so an entry that is missing or out of date can always be put right.
 *
 * Over maxmemory, Redis lets a script go on only if its first write takes no memory. So ZREM comes first.
 */
const INDEX = `
local function dueTime(record)
  local v, state, compensation, deadline, retryAt, sweepAt =
    unpack(redis.call('HMGET', record, 'v', 'state', 'compensation', 'deadline', 'retryAt', 'sweepAt'))
  if not v or (v == '1' and state ~= 'running' and compensation ~= 'pending') then return end
  return math.max(tonumber(deadline) or 0, tonumber(retryAt) or 0, tonumber(sweepAt) or 0)
end
local function place(index, id, at)
  redis.call('ZREM', index, id)
  if at then redis.call('ZADD', index, string.format('%d', at), id) end
end
`;

/** Each is a command of the store's client. All keys of one call have one hash tag. */
export const SCRIPTS = {
  taskRead: { numberOfKeys: 1, lua: `${NOW} return { now, redis.call('HGETALL', KEYS[1]) }` },

  // What taskWrite would do for each of several new tasks. KEYS: the index, and their records.
  taskCreate: {
    lua: `${NOW}
local reply, indexed = { now }, {}
for i, entry in ipairs(cjson.decode(ARGV[1])) do
  local record, id, from, before, deadlineIn, set = KEYS[i + 1], unpack(entry)
  if redis.call('EXISTS', record) == 1 or now < from or now >= before then
    reply[i + 1] = redis.call('HGETALL', record)
  else
    local deadline = string.format('%d', now + deadlineIn)
    local fields = { 'deadline', deadline }
    for name, value in pairs(set) do
      fields[#fields + 1], fields[#fields + 2] = name, value
    end
    redis.call('HSET', record, unpack(fields))
    indexed[#indexed + 1], indexed[#indexed + 2] = deadline, id
    reply[i + 1] = 1
  end
end
if #indexed > 0 then redis.call('ZADD', KEYS[1], unpack(indexed)) end
return reply`,
  },

  taskWrite: {
    numberOfKeys: 3,
    lua: `${NOW}${INDEX}
local record, index, failedIds = KEYS[1], KEYS[2], KEYS[3]
local rev, from, before, deadlineIn, expireIn, failed, id = unpack(ARGV, 1, 7)
local unchanged
if rev == '' then unchanged = redis.call('EXISTS', record) == 0
else unchanged = redis.call('HGET', record, 'rev') == rev end
if unchanged and now >= tonumber(from) and now < tonumber(before) then
  -- A full Redis so refuses new tasks, and lets the others end.
  if rev ~= '' then redis.call('ZREM', index, id) end
  redis.call('HSET', record, unpack(ARGV, 8))
  if deadlineIn ~= '' then redis.call('HSET', record, 'deadline', string.format('%d', now + deadlineIn)) end
  place(index, id, dueTime(record))
  if expireIn ~= '' then redis.call('PEXPIRE', record, expireIn) end
  if failed == 'true' then redis.call('ZADD', failedIds, 0, id) end
  if failed == 'false' then redis.call('ZREM', failedIds, id) end
  -- An ACL that forbids the channel must not make a write that has happened look failed.
  redis.pcall('PUBLISH', record, '')
end
return { now, redis.call('HGETALL', record) }`,
  },

  taskFailed: {
    numberOfKeys: 1,
    lua: `return {
  redis.call('ZCARD', KEYS[1]),
  redis.call('ZRANGEBYLEX', KEYS[1], '(' .. ARGV[1], '+', 'LIMIT', 0, ARGV[2]),
}`,
  },

  // What it takes is put back for later, so that instances share a backlog and a damaged record blocks nothing.
  taskTake: {
    numberOfKeys: 1,
    lua: `${NOW}${INDEX}
local records, overdue, limit, hold = ARGV[1], now - ARGV[2], ARGV[3], ARGV[4]
local ids = redis.call('ZRANGEBYSCORE', KEYS[1], '-inf', string.format('%d', overdue), 'LIMIT', 0, limit)
local taken = {}
for _, id in ipairs(ids) do
  local at = dueTime(records .. id)
  if at and at <= overdue then
    taken[#taken + 1] = id
    at = now + hold
  end
  place(KEYS[1], id, at)
end
return { #ids, taken }`,
  },

  taskIndex: {
    numberOfKeys: 1,
    lua: `${INDEX}
for i = 2, #ARGV do place(KEYS[1], ARGV[i], dueTime(ARGV[1] .. ARGV[i])) end`,
  },

  taskCount: {
    numberOfKeys: 2,
    lua: `${NOW} return {
  redis.call('ZCARD', KEYS[1]),
  redis.call('ZCOUNT', KEYS[1], '-inf', string.format('%d', now - ARGV[1])),
  redis.call('ZCARD', KEYS[2]),
}`,
  },
};

/** The time, and a hash's names and values in turn. */
export type RecordReply = [now: number, pairs: string[]];

/** Ids are escaped, and `records` is what stands before an id in its record's key. */
export interface ScriptCommands {
  taskRead(record: string): Promise<RecordReply>;
  /** For each task 1, or the record that is in its way. */
  taskCreate(keyCount: number, ...keysAndEntries: string[]): Promise<[now: number, ...(1 | string[])[]]>;
  taskWrite(
    record: string,
    index: string,
    failedIds: string,
    ...args: (string | number)[]
  ): Promise<RecordReply>;
  taskFailed(failedIds: string, after: string, limit: number): Promise<[total: number, ids: string[]]>;
  taskTake(
    index: string,
    records: string,
    tolerance: number,
    limit: number,
    hold: number,
  ): Promise<[seen: number, taken: string[]]>;
  taskIndex(index: string, records: string, ...ids: string[]): Promise<null>;
  taskCount(
    index: string,
    failedIds: string,
    tolerance: number,
  ): Promise<[pending: number, overdue: number, failed: number]>;
}
