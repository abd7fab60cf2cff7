from ipd.locks import is_database as is_database
