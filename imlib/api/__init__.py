"""The exported calls. They read users' tables and join the other folders."""
