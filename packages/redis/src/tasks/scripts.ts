const NOW = `
local time = redis.call('TIME')
local now = time[1] * 1000 + math.floor(time[2] / 1000)
`;

/** Each is a command of the store's client. */
export const SCRIPTS = {
  taskRead: { numberOfKeys: 1, lua: `${NOW} return { now, redis.call('HGETALL', KEYS[1]) }` },

  taskWrite: {
    numberOfKeys: 2,
    lua: `${NOW}
local record, failedIds = KEYS[1], KEYS[2]
local rev, from, before, deadlineIn, expireIn, failed, id = unpack(ARGV, 1, 7)
local unchanged
if rev == '' then unchanged = redis.call('EXISTS', record) == 0
else unchanged = redis.call('HGET', record, 'rev') == rev end
if unchanged and now >= tonumber(from) and now < tonumber(before) then
  if deadlineIn == '' then redis.call('HSET', record, unpack(ARGV, 8))
  else redis.call('HSET', record, 'deadline', string.format('%d', now + deadlineIn), unpack(ARGV, 8)) end
  if expireIn ~= '' then redis.call('PEXPIRE', record, expireIn) end
  if failed == 'true' then redis.call('ZADD', failedIds, 0, id) end
  if failed == 'false' then redis.call('ZREM', failedIds, id) end
  -- Nobody watches a new record, and the caller knows what is in it.
  if rev == '' then return { now } end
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

  // Only reads. A score in BullMQ's set of delayed jobs is the time in ms × 4096, plus a counter.
  taskDue: {
    numberOfKeys: 1,
    lua: `${NOW}
local parked, limit = tonumber(ARGV[1]), ARGV[2]
local bound = string.format('(%.0f', (now + parked + 1) * 4096)
local due = redis.call('ZRANGEBYSCORE', KEYS[1], '-inf', bound, 'LIMIT', 0, limit)
local score = redis.call('ZRANGE', KEYS[1], 0, 0, 'WITHSCORES')[2]
return { score and math.floor(score / 4096) - parked - now or false, due }`,
  },
};

/** The time, and a hash's names and values in turn. */
export type RecordReply = [now: number, pairs: string[]];

export interface ScriptCommands {
  taskRead(record: string): Promise<RecordReply>;
  taskWrite(
    record: string,
    failedIds: string,
    ...args: (string | number)[]
  ): Promise<RecordReply | [createdAt: number]>;
  taskFailed(failedIds: string, after: string, limit: number): Promise<[total: number, ids: string[]]>;
  taskDue(delayed: string, parked: number, limit: number): Promise<[nextIn: number | null, jobIds: string[]]>;
}
