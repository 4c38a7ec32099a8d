-- Precedes every script. A script adds its operations to `op`, and each runs as one transaction.
-- A lost reply makes the caller run an operation again, so a second run must change nothing.

local call = redis.call
local op = {}

local LEASES = 'lw:leases'
local WORKERS = 'lw:workers'
local ENDED = 'lw:ended'
local SHARED = 'lw:shared'
local BULKY = 'lw:bulky'
local QUEUE = 'rq:queue:levelwise'
local DEQUEUED = QUEUE .. ':intermediate'
local CANCELLED = 'Cancelled; resume the job to go on from here.'

-- A value of this many bytes goes to a shelf, and one that begins with this byte says which.
local BULKY_BYTES, SHELVED = 16384, '\0'
-- A result is read far more often than a reply, and only a large one should depend on a shelf.
local BULKY_RESULT_BYTES = 262144

local clock = call('TIME')
local now_text = string.format('%d.%06d', clock[1], clock[2])
local now = tonumber(now_text)

local function job_key(id, part)
  return 'lw:job:' .. id .. (part and ':' .. part or '')
end

local function get(id, field)
  return call('HGET', job_key(id), field)
end

local function set(id, ...)
  call('HSET', job_key(id), ...)
end

local function has_ended(status)
  return status ~= 'queued' and status ~= 'running'
end

local function count(total, amount)
  call('HINCRBY', 'lw:totals', total, amount or 1)
end

-- A full store refuses a script only if its first write may add something.
local function even_when_full()
  call('DEL', 'lw:nothing')
end

-- A user who is granted no channels may not publish, and readers then poll.
local function announce_change(id)
  redis.pcall('PUBLISH', 'lw:changes', id)
end

-- `fields` is a JSON object without `seq` and `time`.
local function append(id, fields)
  local seq = call('HINCRBY', job_key(id), 'events', 1)
  local event = string.format('{"seq":%d,"time":%s,', seq, now_text) .. string.sub(fields, 2)
  call('XADD', job_key(id, 'events'), string.format('%d-0', seq), 'json', event)
  announce_change(id)
  return seq
end

local function set_status(id, status)
  local before, number = unpack(call('HMGET', job_key(id), 'status', 'number'))
  if before then call('ZREM', 'lw:jobs:' .. before, id) end
  call('ZADD', 'lw:jobs:' .. status, number, id)
  set(id, 'status', status, 'since', now_text)
  append(id, '{"type":"status","status":"' .. status .. '"}')
end

-- A ticket is the rq job that makes a worker claim one of ours. Lost tickets are written again.
local function write_ticket(id, push)
  call('HSET', 'rq:job:' .. id, 'data', '["levelwise_worker.attempt.attempt",null,["' .. id .. '"],{}]',
    'origin', 'levelwise', 'status', 'queued', 'timeout', -1, 'description', 'levelwise job')
  call(push, QUEUE, id)
end

local function drop_ticket(id)
  call('DEL', 'rq:job:' .. id)
  if call('LREM', DEQUEUED, 0, id) == 0 then call('LREM', QUEUE, 0, id) end
end

-- A caller's name ends with how many may go ahead at once in its line. Whoever that lets in is woken.
local function leave(id, caller, line)
  local place, limit = call('LPOS', line, caller), tonumber(string.match(caller, '/(%d+)$') or 1)
  call('LREM', line, 0, caller)
  call('SREM', job_key(id, 'slots'), caller .. ' ' .. line)
  call('DEL', 'lw:wake:' .. caller)
  local next_in = place and place < limit and call('LINDEX', line, limit - 1)
  if next_in then
    call('RPUSH', 'lw:wake:' .. next_in, '')
    call('EXPIRE', 'lw:wake:' .. next_in, 10)
  end
end

-- After this, the former holder can write nothing, and its slots are free.
local function end_lease(id, held_until)
  local since = get(id, 'leased')
  if not since then return end
  call('HINCRBYFLOAT', job_key(id), 'seconds', math.max(0, (held_until or now) - since))
  call('HDEL', job_key(id), 'token', 'leased', 'renewed', 'waiting')
  call('ZREM', LEASES, id)
  for _, claim in ipairs(call('SMEMBERS', job_key(id, 'slots'))) do
    leave(id, string.match(claim, '^(%S+) (%S+)$'))
  end
end

local function note_if_bulky(id, part, field, bytes)
  if bytes >= BULKY_BYTES and call('HSETNX', BULKY, id .. ' ' .. part .. ' ' .. field, bytes) == 1 then
    count('bulky bytes', bytes)
  end
end

local function note_if_result_is_bulky(id)
  local bytes = call('HSTRLEN', job_key(id), 'result')
  if bytes >= BULKY_RESULT_BYTES then note_if_bulky(id, 'job', 'result', bytes) end
end

-- The `result` field keeps what it holds: the final result, or the best point saved on the way.
local function end_job(id, outcome, message)
  end_lease(id)
  call('HDEL', job_key(id), 'cancel')
  set(id, 'outcome', outcome, 'message', message, 'ended', now_text)
  call('ZADD', ENDED, now_text, id)
  count('ended:' .. outcome)
  note_if_result_is_bulky(id)
  set_status(id, (outcome == 'cancelled' or outcome == 'failed') and outcome or 'finished')
end

-- Its worker's own words for the saved point may warn that the couplings disagree there.
local function end_as_cancelled(id)
  end_job(id, 'cancelled', get(id, 'if-cancelled') or CANCELLED)
end

local function event_at(id, seq)
  local entry = call('XRANGE', job_key(id, 'events'), seq, seq)[1]
  return entry and entry[2][2]
end

-- `kinds` has a word for each thing that the call asked for.
local function count_call(id, payer, kinds, discipline)
  for kind in string.gmatch(kinds, '%S+') do
    call('HINCRBY', job_key(id, 'counts'), payer .. ' ' .. kind .. ' ' .. discipline, 1)
  end
end

-- Orders a study's events by design, and then by seq.
local function design_score(design, seq)
  return string.format('%.0f', design * 2^32 + math.min(seq, 2^32 - 1))
end
