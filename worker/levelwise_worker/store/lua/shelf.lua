-- Moving bulky values to a shelf, which is a folder on some server's disk, and fetching them from any machine.

local function shelf_key(shelf, part)
  return 'lw:shelf:' .. shelf .. ':' .. part
end

local function holding(id, part)
  return job_key(id, part ~= 'job' and part or nil)
end

local function forget(entry)
  local bytes = call('HGET', BULKY, entry)
  if call('HDEL', BULKY, entry) == 1 then count('bulky bytes', -bytes) end
end

-- Returns the job, part and field of a value that waits for a shelf, and the value.
function op.next()
  for _ = 1, 1000 do
    local entry = call('HRANDFIELD', BULKY)
    if not entry then return end
    local id, part, field = string.match(entry, '^(%S+) (%S+) (%S+)$')
    local value = call('HGET', holding(id, part), field)
    if value and string.sub(value, 1, 1) ~= SHELVED then return {id, part, field, value} end
    forget(entry)
  end
end

-- The file is on the shelf.
function op.shelved(shelf, id, part, field, file, sha1)
  even_when_full()
  local value = call('HGET', holding(id, part), field)
  -- A job that was resumed meanwhile has another result, which still waits.
  local same = value and (part ~= 'job' or redis.sha1hex(value) == sha1)
  if same or not value then forget(id .. ' ' .. part .. ' ' .. field) end
  call('SET', 'lw:shelving', '', 'EX', 5)
  if not get(id, 'status') then return call('SADD', shelf_key(shelf, 'deleted'), id) end
  call('SADD', job_key(id, 'shelves'), shelf)
  if same and string.sub(value, 1, 1) ~= SHELVED then
    call('HSET', holding(id, part), field, SHELVED .. shelf .. ' ' .. id .. ' ' .. file)
  end
end

function op.deleted(shelf)
  return call('SRANDMEMBER', shelf_key(shelf, 'deleted'))
end

function op.cleared(shelf, id)
  call('SREM', shelf_key(shelf, 'deleted'), id)
end

-- For requests and their answers alike. Nobody waits for either for longer than `seconds`.
function op.send(list, message, seconds)
  even_when_full()
  call('RPUSH', list, message)
  call('EXPIRE', list, seconds)
end
