-- Which jobs have files. The files themselves never enter the store.

local FILES = 'lw:files'

-- `disciplines` outlasts the job, since their machines must hear of its deletion.
function op.note(id, disciplines)
  even_when_full()
  call('HSET', FILES, id, disciplines)
end

function op.any()
  return call('EXISTS', FILES)
end

-- For each job that this server has seen with files: its id, and its status and count of events unless it is deleted.
function op.jobs(server)
  even_when_full()
  for _, id in ipairs(call('HKEYS', FILES)) do call('SADD', FILES .. ':' .. server, id) end
  local jobs = {}
  for _, id in ipairs(call('SMEMBERS', FILES .. ':' .. server)) do
    table.insert(jobs, {id, unpack(call('HMGET', job_key(id), 'status', 'events'))})
  end
  return jobs
end

function op.disciplines(id)
  return call('HGET', FILES, id)
end

function op.forget(server, id)
  call('HDEL', FILES, id)
  call('SREM', FILES .. ':' .. server, id)
end
