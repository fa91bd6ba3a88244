"""What a stand-alone script needs, whichever library it is written for."""
