-- What the holder of a lease does. Every operation begins with the job's id and the fencing token.

local function fenced(operation)
  return function(id, token, ...)
    if get(id, 'token') ~= token then return redis.error_reply('LEASELOST ' .. id) end
    return operation(id, ...)
  end
end

local function append_indexed(id, kind, event, vectors, design)
  local seq = append(id, event)
  call('ZADD', job_key(id, kind), seq, seq)
  if design ~= '' then call('ZADD', job_key(id, kind .. '-by-design'), design_score(design, seq), seq) end
  if vectors ~= '' then
    call('HSET', job_key(id, 'vectors'), seq, vectors)
    note_if_bulky(id, 'vectors', seq, #vectors)
  end
  return seq
end

-- Only a registered discipline has usage figures, so that deleting it frees them for good.
local function usage_key(service)
  return call('HEXISTS', 'lw:disciplines', service) == 1 and 'lw:usage:' .. service
end

local function join(id, caller, line)
  call('RPUSH', line, caller)
  call('SADD', job_key(id, 'slots'), caller .. ' ' .. line)
end

op.past = fenced(function(id)
  migrate(id)
  return {
    call('HKEYS', job_key(id, 'journal')),
    call('LRANGE', job_key(id, 'reports'), 0, -1),
    call('HGETALL', job_key(id, 'counts')),
    call('HMGET', job_key(id), 'checkpoint', 'result', 'seconds', 'arithmetic', 'retry'),
  }
end)

op.cancelling = fenced(function(id)
  return get(id, 'cancel')
end)

-- `about` is a JSON object. Returns how many bytes wait for a shelf, if any shelf is taking them.
op.record = fenced(function(id, key, reply, event, vectors, design, about, caller, line)
  -- What it writes has been paid for.
  even_when_full()
  about = cjson.decode(about)
  if line ~= '' then leave(id, caller, line) end
  if call('HSETNX', job_key(id, 'journal'), key, reply) == 0 then return 0 end
  note_if_bulky(id, 'journal', key, #reply)
  local seq = append_indexed(id, 'call', event, vectors, design)
  call('HSET', job_key(id, 'keys'), seq, key)
  local payer = about.reused and 'reused' or 'calls'
  call('HINCRBY', job_key(id), payer, 1)
  count_call(id, payer, about.kinds, about.discipline)
  count(payer)
  call('HDEL', job_key(id), 'crashes', 'waiting')
  local early_failure = about.failed and call('EXISTS', job_key(id, 'iterate'), job_key(id, 'design')) == 0
  if early_failure then call('SADD', job_key(id, 'early-failures'), key) end
  if about.fingerprint ~= '' then
    local entry = table.concat({about.fingerprint, key, about.failed and 'failed' .. about.conditions or 'good', id}, ' ')
    call('ZADD', SHARED, 0, entry)
    call('RPUSH', job_key(id, 'shared'), entry)
  end
  local usage = not about.reused and usage_key(about.service)
  if usage then
    call('HINCRBY', usage, 'calls', 1)
    call('HINCRBYFLOAT', usage, 'seconds', about.seconds)
    if about.failed then call('HINCRBY', usage, 'failures', 1) end
  end
  if about.claim then leave(id, unpack(about.claim)) end
  return call('EXISTS', 'lw:shelving') == 1 and tonumber(call('HGET', 'lw:totals', 'bulky bytes') or 0) or 0
end)

-- A failure may have been a passing one, so it is taken only from an optimization that converged in spite of it.
-- `wanted` has the discipline's fingerprint, the kinds of entry that will do, and the jobs that will not.
local function holder_of(wanted, key)
  local most = 32
  for _ in pairs(wanted.not_from) do most = most + 1 end
  for _, kind in ipairs(wanted.kinds) do
    local prefix = table.concat({wanted.fingerprint, key, kind, ''}, ' ')
    for _, entry in ipairs(call('ZRANGEBYLEX', SHARED, '[' .. prefix, '(' .. prefix .. '~', 'LIMIT', 0, most)) do
      local holder = string.sub(entry, #prefix + 1)
      local usable = kind == 'good' or (get(holder, 'outcome') == 'converged' and not get(holder, 'designs'))
      if usable and not wanted.not_from[holder] and call('HEXISTS', job_key(holder, 'journal'), key) == 1 then
        return holder
      end
    end
  end
end

-- Returns a job and a key that hold a reply to one of the keys. If none does, the caller stands in the line of those
-- who want that call, and is told whether it is the first, and so the one to make it.
op.borrow = fenced(function(id, caller, line, wanted, ...)
  wanted = cjson.decode(wanted)
  local place = call('LPOS', line, caller)
  for _, key in ipairs({...}) do
    local holder = holder_of(wanted, key)
    if holder then
      if place then leave(id, caller, line) end
      return {holder, key}
    end
  end
  if not place then join(id, caller, line) end
  return call('LINDEX', line, 0) == caller and 1 or 0
end)

local function times_ended(id, design)
  return call('ZCOUNT', job_key(id, 'design-by-design'), design_score(design, 0), design_score(design, math.huge))
end

-- The method's own events. `place` counts them, and a replay compares its digests with those kept here.
op.report = fenced(function(id, place, digest, kind, event, vectors, design, progress, arithmetic)
  if call('LLEN', job_key(id, 'reports')) > tonumber(place) then return end
  call('RPUSH', job_key(id, 'reports'), digest)
  call('HDEL', job_key(id), 'waiting')
  set(id, 'arithmetic', arithmetic)
  if kind == 'warning' then return append(id, event) end
  append_indexed(id, kind, event, vectors, design)
  if kind == 'iterate' then
    set(id, 'progress', progress)
  elseif times_ended(id, design) == 1 then
    call('HINCRBY', job_key(id), 'designs', 1)
  end
  call('DEL', job_key(id, 'early-failures'))
end)

op.checkpoint = fenced(function(id, checkpoint, event)
  if get(id, 'checkpoint') == checkpoint then return end
  set(id, 'checkpoint', checkpoint, 'arithmetic', 0)
  append(id, event)
end)

-- `keys` is a JSON list.
op.forget = fenced(function(id, checkpoint, keys)
  if call('HDEL', job_key(id), 'retry') == 0 then return end
  set(id, 'checkpoint', checkpoint)
  for _, key in ipairs(cjson.decode(keys)) do call('HDEL', job_key(id, 'journal'), key) end
end)

op.wait = fenced(function(id, waiting)
  call('HDEL', job_key(id), 'waiting')
  if waiting ~= '' then set(id, 'waiting', waiting) end
end)

op.trouble = fenced(function(id, mark, service, event)
  if get(id, 'trouble') == mark then return end
  set(id, 'trouble', mark)
  if event ~= '' then append(id, event) end
  local usage = usage_key(service)
  if usage then call('HINCRBY', usage, 'troubles', 1) end
end)

op.save = fenced(function(id, result, objective, message)
  even_when_full()
  set(id, 'result', result, 'objective', objective, 'if-cancelled', message)
end)

op.finish = fenced(function(id, result, objective, progress, outcome, message)
  even_when_full()
  call('HDEL', job_key(id), 'if-cancelled')
  set(id, 'result', result, 'objective', objective, 'progress', progress)
  end_job(id, outcome, message)
end)

op.fail = fenced(function(id, message)
  even_when_full()
  end_job(id, 'failed', message)
end)

-- Each URL has a line of callers, whose first `limit` may call it. A caller stands in the line of every
-- replica until it is at the front of one. Returns that line's place among the arguments, or 0.
op.take_slot = fenced(function(id, caller, limit, ...)
  local lines, chosen, best = {...}, 0, tonumber(limit)
  local places = {}
  for index, line in ipairs(lines) do
    places[index] = call('LPOS', line, caller)
    local place = places[index] or call('LLEN', line)
    if place < best then chosen, best = index, place end
  end
  for index, line in ipairs(lines) do
    local stays = chosen == 0 or chosen == index
    if stays and not places[index] then
      join(id, caller, line)
    elseif places[index] and not stays then
      leave(id, caller, line)
    end
  end
  return chosen
end)

op.free_slot = fenced(leave)
