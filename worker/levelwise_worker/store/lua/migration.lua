-- From formats 1 and 2. The store takes the new number at once, which stops earlier versions. Its jobs follow one at a
-- time, so that no script runs for long, and are read alike before and after.

-- The jobs that are still in format 1, and those whose results format 2 kept in memory whatever their size.
local UNMIGRATED, UNWEIGHED = 'lw:unmigrated', 'lw:unweighed'

local function begin_migration(former, format)
  even_when_full()
  call('SET', 'lw:format', format)
  call('ZUNIONSTORE', UNWEIGHED, 1, 'lw:jobs')
  if former == '1' then call('ZUNIONSTORE', UNMIGRATED, 1, 'lw:jobs') end
end

local function migrate(id)
  if call('ZREM', UNWEIGHED, id) == 1 then note_if_result_is_bulky(id) end
  if call('ZREM', UNMIGRATED, id) == 0 or not get(id, 'status') then return end
  if get(id, 'ended') then call('ZADD', ENDED, get(id, 'ended'), id) end
  for _, seq in ipairs(call('ZRANGE', job_key(id, 'call'), 0, -1)) do
    local event = cjson.decode(event_at(id, seq))
    local kinds = (event.values and 'values' or '') .. (event.jacobian and ' jacobians' or '')
    count_call(id, 'calls', kinds .. (event.hessian and ' hessians' or ''), event.discipline)
  end
  for _, part in ipairs({'journal', 'vectors'}) do
    for _, field in ipairs(call('HKEYS', job_key(id, part))) do
      note_if_bulky(id, part, field, call('HSTRLEN', job_key(id, part), field))
    end
  end
end
