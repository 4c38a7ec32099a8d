-- What users do to jobs.

local KEYS_USED = 'lw:idempotency'
local PARTS = {
  'events', 'iterate', 'call', 'design', 'iterate-by-design', 'call-by-design', 'design-by-design', 'vectors',
  'journal', 'keys', 'counts', 'shared', 'shelves', 'reports', 'early-failures',
}

local function queue_is_full(most)
  return call('ZCARD', 'lw:jobs:queued') >= tonumber(most)
end

local function enqueue(id)
  set_status(id, 'queued')
  write_ticket(id, 'RPUSH')
end

function op.submitted(key, fingerprint)
  local id = call('HGET', KEYS_USED, key)
  if not id then return false end
  return {get(id, 'fingerprint') == fingerprint and 'repeated' or 'different', id}
end

function op.submit(id, key, fingerprint, most_queued, ...)
  if get(id, 'status') then return {'new', id} end
  local earlier = op.submitted(key, fingerprint)
  if earlier then return earlier end
  if queue_is_full(most_queued) then return {'full', id} end
  local number = call('HINCRBY', 'lw:totals', 'submitted', 1)
  set(id, 'number', number, 'created', now_text, ...)
  if key ~= '' then
    call('HSET', KEYS_USED, key, id)
    set(id, 'key', key, 'fingerprint', fingerprint)
  end
  call('ZADD', 'lw:jobs', number, id)
  enqueue(id)
  return {'new', id}
end

-- Three fields are worked out: `queue`, which says why a job is queued, `counts`, and a running job's `seconds`.
local function fields_of(id, ...)
  local values = call('HMGET', job_key(id), ...)
  for place, name in ipairs({...}) do
    if name == 'queue' and get(id, 'status') == 'queued' then
      values[place] = string.format('{"since":%s,"ahead":%d,"workers":%d}', get(id, 'since') or get(id, 'created'),
        call('ZRANK', 'lw:jobs:queued', id), call('ZCOUNT', WORKERS, now_text, '+inf'))
    elseif name == 'counts' and get(id, 'outcome') and call('EXISTS', job_key(id, 'counts')) == 1 then
      values[place] = cjson.encode(call('HGETALL', job_key(id, 'counts')))
    elseif name == 'seconds' and get(id, 'leased') then
      values[place] = string.format('%.6f', (values[place] or 0) + math.max(0, now - get(id, 'leased')))
    end
  end
  return values
end

function op.read(id, ...)
  return get(id, 'status') and fields_of(id, ...)
end

function op.list(index, before, limit, ...)
  local jobs = {}
  for place, id in ipairs(call('ZREVRANGEBYSCORE', index, before, '-inf', 'LIMIT', 0, limit)) do
    jobs[place] = {id, fields_of(id, ...)}
  end
  return jobs
end

-- A running job is asked to stop. Only when `forced` is it ended without its worker.
function op.cancel(id, forced)
  even_when_full()
  local status = get(id, 'status')
  if status == 'queued' and forced == '' then
    drop_ticket(id)
    end_as_cancelled(id)
  elseif status == 'running' and forced == '' then
    set(id, 'cancel', 1)
  elseif status == 'running' and get(id, 'cancel') then
    end_as_cancelled(id)
  end
  return status
end

-- `events` is the count that the caller saw, so that two resumes at once make one.
function op.resume(id, events, most_queued, ...)
  if get(id, 'events') ~= events then return 'changed' end
  if queue_is_full(most_queued) then return 'full' end
  if get(id, 'outcome') == 'failed' then
    -- Replaying an analysis that failed at the start would only fail the job again.
    for _, key in ipairs(call('SMEMBERS', job_key(id, 'early-failures'))) do
      call('HDEL', job_key(id, 'journal'), key)
    end
    call('DEL', job_key(id, 'early-failures'))
  end
  call('ZREM', ENDED, id)
  call('HDEL', job_key(id), 'outcome', 'message', 'ended', 'crashes')
  set(id, ...)
  enqueue(id)
  return 'resumed'
end

function op.describe(id, disciplines)
  if get(id, 'status') then set(id, 'disciplines', disciplines) end
end

function op.delete(id)
  local status, key = unpack(call('HMGET', job_key(id), 'status', 'key'))
  if not status then return false end
  even_when_full()
  end_lease(id)
  if status == 'queued' then drop_ticket(id) end
  if key then call('HDEL', KEYS_USED, key) end
  call('ZREM', 'lw:jobs', id)
  call('ZREM', 'lw:jobs:' .. status, id)
  call('ZREM', ENDED, id)
  for _, entry in ipairs(call('LRANGE', job_key(id, 'shared'), 0, -1)) do call('ZREM', SHARED, entry) end
  for _, shelf in ipairs(call('SMEMBERS', job_key(id, 'shelves'))) do
    call('SADD', 'lw:shelf:' .. shelf .. ':deleted', id)
  end
  for _, part in ipairs(PARTS) do call('UNLINK', job_key(id, part)) end
  call('UNLINK', job_key(id))
  announce_change(id)
  return status
end

-- Deletes the job that ended first, if that was so many seconds ago. Returns its id.
function op.expire(seconds)
  local id = call('ZRANGEBYSCORE', ENDED, '-inf', string.format('%.6f', now - seconds), 'LIMIT', 0, 1)[1]
  if id then op.delete(id) end
  return id
end
